# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: wwx-table7
title: "Wang, Weiergraeber and Xiao (2023), Table 7, minimum distance for a naive agent"
dgp: wang-weiergraeber-xiao
parameters: {beta: 0.4, delta: 0.8, theta1: 2.5, theta2: 0.7, theta3: 0, theta4: 1}
design:
  agent: naive
  x: [2, 3, 7, 9]
  transition: null  # (40) before rounding: proportional to 1 / (1 + |i - j|)
  horizon: 4  # authors' code
  initial: null  # authors' code: the stationary distribution
  shocks: standard  # authors' code; the text says mean zero
sample_sizes: [50000, 100000, 1000000]
replications: 100
seed: 1  # ours
estimators:  # authors' code: the transitions are known
  - md  # authors' code: (27) times beta * delta * Q
