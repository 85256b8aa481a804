name: gym
dgp: gym
sample_sizes: [1000]
replications: 200
estimators: [last-week, {name: mle, fixed: [beta, delta]}]
