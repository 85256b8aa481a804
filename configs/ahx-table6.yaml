# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: ahx-table6
title: "An, Hu and Xiao (2018), Table 6, infinite horizon, mistaken beliefs"
dgp: an-hu-xiao-infinite
parameters:
  u1_x1: 0.1
  u1_x2: 0.2
  u2_x1: 0.2
  u2_x2: -0.2
  delta: 0.9  # ours, as inferred for Tables 1 to 4
design:
  transitions:
    0: [[0.6, 0.4], [0.45, 0.55]]
    1: [[0.1, 0.9], [0.5, 0.5]]
  w_transitions:
    0: [[0.6, 0.2, 0.2, 0], [0.1, 0.75, 0.15, 0], [0.04, 0.1, 0.8, 0.06], [0.01, 0.08, 0.1, 0.81]]
    1: [[0.7, 0.1, 0.15, 0.05], [0.2, 0.65, 0.05, 0.1], [0.04, 0.01, 0.9, 0.05], [0.02, 0.18, 0.1, 0.7]]
  beliefs:
    0: [[0.7, 0.3], [0.3, 0.7]]
  w: [1, 2, 3, 4]  # inferred
  periods: 10  # inferred
  initial: null  # ours: all states equally likely
  shocks: centred
sample_sizes: [300, 600, 1000, 2500]
replications: 1000
seed: 1  # ours
estimators:  # ours: the starts
  - {name: npl, label: subjective, beliefs: subjective, known_action: 1, fixed: [delta], transitions: estimated}
  - {name: npl, label: rational, beliefs: rational, fixed: [delta], transitions: estimated}
published:
  inferred: [the values of w, the length of the panel]
  causes:
    - parameter: "s*"
      text: >-
        The beliefs are barely identified, so where a search stops decides their spread. Ours run to convergence;
        searches from the truth that are cut short spread less (ahx-start-at-truth). The paper does not state its
        start or stopping rule.
    - text: >-
        The stated design does not give these figures. With the two actions exchanged, the bias under rational
        expectations has the published sign and size, and the utilities' spread is near the published one
        (ahx-exchanged-actions).
