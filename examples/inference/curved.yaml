# A utility that is not linear in its parameters, and a belief with one. In the panel `weak` the sample is small.
dgp: custom
parameters: {delta: 0.9, wear: 0.5, curve: 1.3, cost: 3, hope: 0.3}
design:
  periods: 5
  states: {age: 5, load: [1, 2]}
  transition: {each: {load: [[0.7, 0.3], [0.3, 0.7]]}}
  actions:
    keep:
      utility: -wear * load * age ** curve
      transition: {each: {age: {increments: [0.4, 0.6]}}}
      beliefs: {each: {age: {weights: "(next == age) * (1 - hope) + (next == min(age + 1, 4)) * hope"}}}
    replace:
      utility: -cost
      transition: {each: {age: {to: 0}}}
panels:
  strong: {sample_sizes: [20000]}
  weak: {sample_sizes: [100]}
replications: 200
estimators: [{name: mle, fixed: [delta], bounds: {hope: [0, 1]}, interval: profile}]
