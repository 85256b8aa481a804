# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: ahx-table2
title: "An, Hu and Xiao (2018), Table 2, mistaken beliefs, one row known"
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
  beliefs:
    0: [[0.7, 0.1, 0.2], [0.2, 0.6, 0.2], [0.1, 0.19, 0.71]]  # inferred: the table's true values
  horizon: 6
  initial: [0, 1, 0]  # inferred
  first_choice: 2  # inferred
  shocks: centred
sample_sizes: [300, 600, 1000, 2500]
replications: 1000
seed: 1  # ours
estimators:  # ours: the starts
  - {name: mle, label: subjective, beliefs: subjective, known_action: 1, known_state: 2, fixed: [delta], transitions: estimated}
  - {name: mle, label: rational, beliefs: rational, fixed: [delta], transitions: estimated}
published:
  inferred: [the matrices of action 0, delta, the first state, the periods used]
  causes:
    - parameter: "s*"
      text: >-
        The beliefs are barely identified, so where a search stops decides their spread. Ours run to convergence;
        searches from the truth that are cut short spread less (ahx-start-at-truth). The paper does not state its
        start or stopping rule.
    - text: >-
        These may come from the settings that the paper does not state, or from the beliefs estimated alongside;
        no single cause is established.
