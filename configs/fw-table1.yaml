# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: fw-table1
title: "Fang and Wang (2015), Table 1"
dgp: fang-wang
parameters: {delta: 0.8, beta: 0.6, beta_tilde: 0.7, alpha0: -0.1, alpha1: 0.5}
design:
  agent: partially-naive
  relevant_states: 6
  persistence: [0.6, 0.7, 0.8, 0.9]
  design_seed: 1  # ours: the paper's random matrices are not printed
  periods: 1  # ours: N counts observed choices
  initial: null  # ours: all states equally likely
  shocks: centred
sample_sizes: [9600, 7200, 4800]
replications: 1000
seed: 1  # ours
layout: by-size
estimators:  # the transitions are known (footnote 28)
  - {name: pml, first_step: frequency, restriction: linear}  # ours: the first step, the starts, and factors in (0, 1]
published:
  withdrawn: >-
    A Nelder-Mead search from the truth, stopped after eight evaluations, gives some of these figures. It does nearly
    as well on a hundredth of the data, so it reproduces the search's first steps and explains nothing.
  causes:
    - text: >-
        The published sds are below the information bound for every draw of the transitions that we tried. The paper
        does not print its draw, or its search.
