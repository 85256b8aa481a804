# A stopping model: a present-biased household decides when to insulate its home, after which it has nothing to choose.
# Save this as stopping.yaml. Then `hdmc identify stopping.yaml` says what a sample can tell, and
# `hdmc run stopping.yaml` simulates the samples and fits them.
dgp: custom
parameters: {beta: 0.6, delta: 0.9, bill: 0.5, cost: 4}  # the true values; beta below 1 is present bias
design:
  horizon: 8
  agent: sophisticated  # it knows that it will be biased; naive is the opposite
  states: {price: [1, 2, 3]}  # of energy
  actions:
    wait:
      utility: -bill * price
      transition: [[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0, 0.2, 0.8]]  # a row for each present price
    insulate:
      utility: -cost
      terminating: true
sample_sizes: [5000, 50000]  # households
replications: 100
estimators:
  - {name: mle, fixed: [delta]}  # delta is held at its true value
