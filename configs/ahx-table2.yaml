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
  horizon: 6  # inferred: the text gives the periods observed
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
  inferred: [the matrices of action 0, delta, the horizon, the first state, the periods used]
  variants_tried: 183
  reading:
    - name: one-simplex-search
      text: >-
        The beliefs come from one Nelder-Mead search on log odds, from the true values, with the defaults of MATLAB's
        fminsearch.
      set:
        estimators.subjective.method: nelder-mead
        estimators.subjective.tolerance: 1e-4
        estimators.subjective.start: truth
        estimators.subjective.se: none
        estimators.rational.se: none
      chosen_on: all
    - name: rounded-log-odds
      text: >-
        In the row (.2, .6, .2) the first log odds is a rounding error and not zero. Its step of 5% vanishes, and that
        coordinate never moves.
      set: {estimators.subjective.name: ahx-rounded-log-odds}
      chosen_on: all
    - name: half-the-truth
      text: The search starts at half the true vector of utilities and log odds.
      set: {estimators.subjective.start_times: 0.5}
      chosen_on: {n: [300, 1000]}  # the other sizes had been seen, in choosing the other steps
  causes:
    - estimator: rational
      text: The unstated first states and horizon may differ a little from those inferred.
    - text: >-
        The end of a capped search along a nearly flat ridge depends on details of its arithmetic that the reading may
        lack.
