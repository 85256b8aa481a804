# The Monte Carlo design of Arcidiacono and Miller (2011), Table I: 20,301 states, and two types of bus.
# It is a model of real size, and has no published figures to compare with. The settings follow a public port of their code.
title: Arcidiacono and Miller's buses, with the type observed and hidden
dgp: custom
parameters: {theta0: 2, theta1: -0.15, theta2: 1, delta: 0.9}
design:
  horizon: 30
  first_observed: 11
  states:
    miles: {from: 0, to: 25, step: 0.125}
    route: {from: 0.25, to: 1.25, step: 0.01}
  initial: {miles: 0}
  types:
    low: {share: 0.4}
    high: {share: 0.6}
  # The rise in mileage is exponential with the route for its rate, rounded down to the grid and stopped at 25.
  actions:
    replace:
      transition:
        each:
          miles: {weights: "exp(-route * next) * (1 - (next < 25) * exp(-route * 0.125))"}
          route: same
    keep:
      utility: {theta0: 1, theta1: miles, theta2: "type == 'high'"}
      transition:
        each:
          miles: {weights: "(next >= miles) * exp(-route * (next - miles)) * (1 - (next < 25) * exp(-route * 0.125))"}
          route: same
sample_sizes: [1000]
replications: 50
seed: 1
estimators:
  - {name: mle, label: observed, types: observed, starts: 1}
  # Ten unseen periods make the first observed mileage say something of the type, so the shares depend on it.
  # theta2 >= 0 only says which type is called high.
  - {name: mle, label: hidden, starts: 1, shares: [miles, route], bounds: {theta2: [0, null]}}
  - {name: hotz-miller, label: two-step-observed, types: observed, starts: 1}
  - {name: hotz-miller, label: two-step-hidden, starts: 1, shares: [miles, route], bounds: {theta2: [0, null]}}
