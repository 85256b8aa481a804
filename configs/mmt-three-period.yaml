# The paper proves these results and does not simulate them. Every setting is ours.
name: mmt-three-period
title: "Mahajan, Michel and Tarozzi's constructive results, on a three-period design of ours"
dgp: mahajan-three-period
parameters:
  {delta: 0.9, beta_naive: 0.25, beta_sophisticated: 0.6, u1_x0: -0.5, u1_x1: 0.5, u1_x2: 0, u1_x3: 1,
   u2_x0: -2, u2_x1: 2, u3_x0: -3, u3_x1: 6}
design:
  types: [consistent, naive, sophisticated]  # in equal shares
  design_seed: 1
sample_sizes: [1e12, 1e14]
replications: 50
seed: 1
estimators: [constructive, type-count]
