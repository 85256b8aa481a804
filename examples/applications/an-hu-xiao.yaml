# An, Hu and Xiao (2018), Section 7: whether a wife works, at ages 39 to 60. The parameters, transitions and beliefs are
# Table 9's and serve only to simulate a file: a fit estimates them all. `initial` is left to the data.
title: An, Hu and Xiao's model of women's work, as in their application
dgp: custom
parameters: {low: -0.096, medium: 0.572, high: 0.443, delta: 0.95}
design:
  horizon: 22
  states:
    income: {bins: [-1e7, 17000.5, 150000.5, 1e8]}  # of the household, in whole dollars; a loss counts as low
  actions:  # a printed row that does not sum to 1 has its largest entry moved by 0.001
    home:
      transition: [[0.748, 0.250, 0.002], [0.069, 0.920, 0.011], [0.007, 0.237, 0.756]]
      beliefs: [[0.393, 0.355, 0.252], [0.243, 0.556, 0.201], [0.450, 0.305, 0.245]]
    work:
      utility: {low: [1, 0, 0], medium: [0, 1, 0], high: [0, 0, 1]}
      transition: [[0.751, 0.247, 0.002], [0.039, 0.947, 0.014], [0.002, 0.297, 0.701]]
      beliefs: [[0.565, 0.283, 0.152], [0.330, 0.432, 0.238], [0.002, 0.297, 0.701]]
data: {id: person, period: age, first_period: 39, state: {income: income}, action: works}
sample_sizes: [1767]
estimators:  # the two halves of Table 9
  - name: mle
    label: subjective
    beliefs: subjective
    known_action: work  # the beliefs of working women with a high income are taken to be right
    known_state: 2
    fixed: {delta: 0.95}
    transitions: estimated
  - {name: mle, label: rational, beliefs: rational, fixed: {delta: 0.95}, transitions: estimated}
counterfactuals:
  rational beliefs: {beliefs: rational}  # Table 10, with --by-state
