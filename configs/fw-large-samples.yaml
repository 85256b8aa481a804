# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: fw-large-samples
title: "Fang and Wang's design at sample sizes where both estimators converge"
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
sample_sizes: [1e6, 1e8, 1e10, 1e12]
replications: 200
seed: 1  # ours
estimators:  # the transitions are known (footnote 28)
  - {name: pml, tests: [present-bias, naivety, overidentification]}
  - {name: mle, tests: [present-bias, naivety, overidentification]}
