# A renewal model: an engine wears as it is driven, and replacing it starts the wear again.
# Save this as renewal.yaml. Then `hdmc identify renewal.yaml` says what a sample can tell, and `hdmc run renewal.yaml`
# simulates the samples and fits them.
dgp: custom
parameters: {delta: 0.95, wear: 0.15, cost: 4}  # the true values; delta is the discount factor
design:
  horizon: infinite
  periods: 20  # for which each engine is observed
  states: {miles: 30}  # the values 0 to 29
  initial: {miles: 0}
  actions:
    keep:
      utility: -wear * miles
      transition: {increments: [0.3, 0.5, 0.2]}  # the chances that miles rises by 0, 1 and 2
    replace:
      utility: -cost
      transition: {increments: [0.3, 0.5, 0.2], origin: 0}  # it rises from 0
sample_sizes: [200, 2000]  # engines
replications: 100
estimators:
  - {name: mle, fixed: [delta], transitions: estimated}  # delta is held at its true value
