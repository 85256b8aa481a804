# The effects of a subsidy and of ending present bias, with the transitions estimated in a first step.
# In the panel `weak`, the sample is small and the profile set of beta covers most of its range.
dgp: custom
parameters: {beta: 0.6, delta: 0.9, wear: 0.6, cost: 3}
design:
  horizon: 6
  states: {age: 4}
  actions:
    keep: {utility: {wear: -age}, transition: {increments: [0.4, 0.6]}}
    replace: {utility: {cost: -1}, transition: {increments: [0.4, 0.6], origin: 0}}
panels:
  strong: {sample_sizes: [10000]}
  weak: {sample_sizes: [50]}
replications: 300
counterfactuals:
  subsidy: {add: {cost: -1}, welfare: true}
  no-bias: {agent: consistent, welfare: true}
estimators:
  - {name: mle, fixed: [delta], transitions: estimated, interval: profile, counterfactuals: [subsidy, no-bias]}
