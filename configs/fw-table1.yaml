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
  variants_tried: 12
  reading:
    - name: simplex-from-truth
      text: >-
        All five parameters come from a Nelder-Mead search of the full likelihood that starts at the truth, with
        MATLAB's first steps of 5%. The published means are about 1% above the truth, and the sds 2% to 4% of it.
      set:
        estimators.pml: {name: mle, label: pml, method: nelder-mead, transform: none, start: truth, se: none}
      chosen_on: {n: [9600, 4800]}
    - name: eight-evaluations
      text: The search stops after eight evaluations, just past its first simplex.
      set: {estimators.pml.max_evaluations: 8}
      chosen_on: {n: [9600, 4800]}
  causes:
    - text: >-
        The reading gives the order of these figures and not their digits. The search may have stopped by another
        rule, and the paper's random transitions are not printed.
