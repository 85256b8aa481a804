# Table 9's estimates as a design. Table 10 is:  hdmc counterfactual ahx-table10 --by-state
name: ahx-table10
title: "An, Hu and Xiao (2018), the model of Tables 9 and 10: whether a wife works, at ages 55 to 60"
dgp: an-hu-xiao-finite
parameters: {u1: -0.096, u2: 0.572, u3: 0.443, delta: 0.95}
design:
  transitions:  # a printed row that does not sum to 1 has its largest entry moved by 0.001
    0: [[0.748, 0.250, 0.002], [0.069, 0.920, 0.011], [0.007, 0.237, 0.756]]
    1: [[0.751, 0.247, 0.002], [0.039, 0.947, 0.014], [0.002, 0.297, 0.701]]
  beliefs:
    0: [[0.393, 0.355, 0.252], [0.243, 0.556, 0.201], [0.450, 0.305, 0.245]]
    1: [[0.565, 0.283, 0.152], [0.330, 0.432, 0.238], [0.002, 0.297, 0.701]]  # the last row is taken as known
  horizon: 6
  initial: null  # ours
  first_choice: 1
  shocks: centred
sample_sizes: [1767]  # the paper's women, who were seen for up to 22 years
replications: 200  # ours
seed: 1
estimators:
  - {name: mle, label: subjective, beliefs: subjective, known_action: 1, known_state: 2, fixed: [delta]}
  - {name: mle, label: rational, beliefs: rational, fixed: [delta]}
