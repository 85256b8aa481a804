# Hidden types: people differ in what exercise costs them, and the data do not say who is which.
# Save this as types.yaml. Then `hdmc identify types.yaml` says what a sample can tell, and `hdmc run types.yaml`
# simulates the samples and fits them, with and without the types.
dgp: custom
parameters: {delta: 0.9, health: 0.4, cost: null}  # the true values; each type has its own cost
design:
  horizon: 6
  states: {fitness: 3}  # the values 0 to 2
  utility: health * fitness  # whatever the action
  actions:
    rest:
      transition: [[1, 0, 0], [0.6, 0.4, 0], [0, 0.6, 0.4]]  # a row for each present fitness
    exercise:
      utility: -cost
      transition: {increments: [0.3, 0.7]}  # the chances that fitness rises by 0 and 1
  types:
    keen: {share: 0.4, parameters: {cost: 0}}
    reluctant: {share: 0.6, parameters: {cost: 2.5}}
sample_sizes: [2000]  # people
replications: 50
estimators:
  - {name: mle, label: two-types, fixed: [delta]}  # delta is held at its true value
  - {name: mle, label: one-type, fixed: [delta], assume: {types: null}}
