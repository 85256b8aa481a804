# A scoring search from the truth that is merely cut short. It does not give the published beliefs; ahx-table3's reading does.
name: ahx-start-at-truth
title: "An experiment on the design of An, Hu and Xiao's Table 3, with searches that start at the truth"
dgp: an-hu-xiao-finite
parameters:
  u1: -2
  u2: 0.4
  u3: 2.1
  delta: 0.9  # inferred
design:
  transitions:
    0: [[0.9, 0.03, 0.07], [0.07, 0.87, 0.06], [0.03, 0.06, 0.91]]  # inferred; the text has another matrix
    1: [[0.2, 0.6, 0.2], [0.5, 0.2, 0.3], [0.2, 0.3, 0.5]]
  beliefs: {}  # correct
  horizon: 6
  initial: [0, 1, 0]  # inferred
  first_choice: 2  # inferred
  shocks: centred
sample_sizes: [300, 2500]
replications: 500
seed: 1
estimators:
  - &from-truth {name: mle, label: converged, beliefs: subjective, known_action: 1, fixed: [delta], start: truth}
  - {<<: *from-truth, label: 3-evaluations, max_evaluations: 3}
  - {<<: *from-truth, label: 2-evaluations, max_evaluations: 2}
