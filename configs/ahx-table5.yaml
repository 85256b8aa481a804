# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: ahx-table5
title: "An, Hu and Xiao (2018), Table 5, infinite horizon, correct beliefs"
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
  beliefs: {}  # correct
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
  variants_tried: 120
  reading:
    - name: one-simplex-search
      text: >-
        The beliefs come from one Nelder-Mead search on logits, from the true values, with the defaults of MATLAB's
        fminsearch.
      set:
        estimators.subjective.name: mle  # npl has no simplex
        estimators.subjective.method: nelder-mead
        estimators.subjective.tolerance: 1e-4
        estimators.subjective.start: truth
      chosen_on: all
    - name: start-of-table-6
      text: The search starts at the true values of Table 6, and not at this table's own.
      set:
        estimators.subjective.start:
          {u1_x1: 0.1, u1_x2: 0.2, u2_x1: 0.2, u2_x2: -0.2, s0_11: 0.7, s0_21: 0.3}
        estimators.subjective.starts: 1
      chosen_on: all
    - name: utility-on-action-0
      text: The utility is that of action 0, though the text gives it to action 1.
      set: {design.utility_action: 0}
      chosen_on: all
    - name: six-periods
      text: Six periods are observed, as in the finite design.
      set: {design.periods: 6}
      chosen_on: all
    - name: one-hotz-miller-step
      text: The estimator is one Hotz-Miller step that values action 1, and not the nested iteration of the text.
      set:
        estimators.subjective.name: hotz-miller
        estimators.subjective.reference: 1
        estimators.rational.name: hotz-miller
        estimators.rational.reference: 1
        estimators.rational.starts: 1
        estimators.subjective.se: none
        estimators.rational.se: none
      chosen_on: all
  causes:
    - text: >-
        The end of a capped search along a nearly flat ridge depends on details of its arithmetic that the reading
        may lack.
