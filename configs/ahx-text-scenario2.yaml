# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: ahx-text-scenario2
title: "An, Hu and Xiao (2018), scenario 2 as Section 6.2 states it"
dgp: an-hu-xiao-finite
parameters:
  u1: -2
  u2: 0.4
  u3: 2.1
  delta: 0.9  # ours
design:
  transitions:
    0: [[0.8, 0.1, 0.1], [0.2, 0.6, 0.2], [0.1, 0.19, 0.71]]
    1: [[0.2, 0.6, 0.2], [0.5, 0.2, 0.3], [0.2, 0.3, 0.5]]
  beliefs:
    0: [[0.9, 0.05, 0.05], [0.1, 0.8, 0.1], [0.05, 0.095, 0.855]]
  horizon: 6
  initial: null  # ours: all states equally likely
  first_choice: 1
  shocks: centred
sample_sizes: [300, 600, 1000, 2500]
replications: 1000
seed: 1  # ours
estimators:  # ours: the starts
  - {name: mle, label: subjective, beliefs: subjective, known_action: 1, fixed: [delta], transitions: estimated}
  - {name: mle, label: rational, beliefs: rational, fixed: [delta], transitions: estimated}
