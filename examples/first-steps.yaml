# Every kind of first step at once: increments, frequencies and a logit of exit, and the estimators that start from
# choice probabilities. `python -m benchmarks.coverage OUT examples/first-steps.yaml` measures their sets.
dgp: custom
parameters: {delta: 0.85, wear: 0.5, base: 1.5}
design:
  periods: 8
  states: {miles: 6, price: [low, high]}
  exit: {logit: {1: -3, miles: 0.3, action == 'keep': 0.4}}
  transition: {each: {price: {weights: "1 + 3 * (next == price)"}}}
  actions:
    replace:
      transition: {each: {miles: {increments: [0.3, 0.5, 0.2], origin: 0}}}
    keep:
      utility: {base: "1 + (price == 'high')", wear: -miles}
      transition: {each: {miles: {increments: [0.3, 0.5, 0.2]}}}
sample_sizes: [150, 5000]  # delta is weakly identified in the first
replications: 500
estimators:
  - {name: mle, transitions: estimated, starts: 1, tests: overidentification}
  - {name: hotz-miller, transitions: estimated, starts: 1, first_step: logit}
  - {name: npl, transitions: estimated, starts: 1, steps: 2}
  - {name: pml, transitions: estimated, starts: 1, first_step: logit}
