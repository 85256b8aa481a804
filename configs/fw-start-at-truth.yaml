# Would a search that starts at the truth give the spread of Table 1? The paper does not say that it used one.
name: fw-start-at-truth
title: "An experiment on Fang and Wang's design, with searches that start at the truth"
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
replications: 200
seed: 1  # ours
layout: by-size
estimators:  # the transitions are known (footnote 28)
  - {name: pml, label: pml-from-truth, start: truth}
  - {name: mle, label: simplex-1000-evaluations, method: nelder-mead, start: truth, tolerance: 1e-4}
  - {name: mle, label: simplex-50-evaluations, method: nelder-mead, start: truth, max_evaluations: 50}
  - {name: mle, label: simplex-15-evaluations, method: nelder-mead, start: truth, max_evaluations: 15}
