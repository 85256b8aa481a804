# Theorem 3 needs the action whose beliefs are known to be the one with utility 0, and in the stated design of Table 6
# it is not. Here the two actions exchange their matrices, so s1 stands for the table's S0.
name: ahx-exchanged-actions
title: "An experiment on the design of An, Hu and Xiao's Table 6, with the actions exchanged"
dgp: an-hu-xiao-infinite
parameters: {u1_x1: 0.1, u1_x2: 0.2, u2_x1: 0.2, u2_x2: -0.2, delta: 0.9}
design:
  transitions:
    0: [[0.1, 0.9], [0.5, 0.5]]
    1: [[0.6, 0.4], [0.45, 0.55]]
  w_transitions:
    0: [[0.7, 0.1, 0.15, 0.05], [0.2, 0.65, 0.05, 0.1], [0.04, 0.01, 0.9, 0.05], [0.02, 0.18, 0.1, 0.7]]
    1: [[0.6, 0.2, 0.2, 0], [0.1, 0.75, 0.15, 0], [0.04, 0.1, 0.8, 0.06], [0.01, 0.08, 0.1, 0.81]]
  beliefs:
    1: [[0.7, 0.3], [0.3, 0.7]]
  w: [1, 2, 3, 4]  # inferred
  periods: 10  # inferred
  initial: null  # ours: all states equally likely
  shocks: centred
sample_sizes: [300, 2500]
replications: 1000
seed: 1
estimators:
  - {name: npl, label: subjective, beliefs: subjective, known_action: 0, fixed: [delta], transitions: estimated}
  - {name: npl, label: rational, beliefs: rational, fixed: [delta], transitions: estimated}
