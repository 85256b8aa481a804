# What a wrong assumption does to a conclusion. Households decide when to insulate their home, which costs now and saves
# energy later. They are present-biased and know it, and are of two types that differ in the cost. The design is ours.
title: The effect of a subsidy, as fits with right and wrong assumptions estimate it
dgp: custom
parameters: {beta: 0.6, delta: 0.9, bill: 0.8}
design:
  horizon: 8
  states: {draught: 4, price: [1, 2]}
  transition:
    each: {price: [[0.8, 0.2], [0.2, 0.8]]}
  actions:
    wait:
      utility: {bill: -draught * price}
      transition:
        each: {draught: {increments: [0.4, 0.6]}}
    insulate:
      utility: {cost: -1, bill: -draught * price}
      transition:
        each: {draught: {to: 0}}
  types:
    handy: {share: 0.5, parameters: {cost: 1}}
    reluctant: {share: 0.5, parameters: {cost: 4}}
sample_sizes: [2000]
replications: 300
counterfactuals:
  subsidy: {add: {cost: -1}, welfare: true}
estimators:
  - {name: mle, label: right, fixed: [delta], counterfactuals: [subsidy]}
  - {name: mle, label: time-consistent, fixed: [delta], counterfactuals: [subsidy], assume: {agent: consistent}}
  - {name: mle, label: one-type, fixed: [delta], counterfactuals: [subsidy], assume: {types: null}}
  - {name: mle, label: naive, fixed: [delta], counterfactuals: [subsidy], assume: {agent: naive}}
