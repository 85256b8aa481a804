# The design of ahn-interactions, for the paper's results that need no parametric form.
name: ahn-ranks
title: "An, Hu and Ni (2013), the numbers of hidden values, and utilities by (18)"
dgp: an-hu-ni
parameters:
  {delta: 0.9, beta1: 1, beta2: 0.7, share_type1: 0.5,
   gamma0: -0.5, gamma1: 2.5, gamma2: -2.5,
   alpha0: 0, alpha1: -0.5, alpha2: 1.5, alpha3: 0.5, alpha4: -2, alpha5: 2.5, alpha6: -1.5,
   eta0: -1.5, eta1: 1.5, eta2: -1.5, eta3: 4, eta4: 0}
design:
  interactions: true  # adds alpha5 x h' and alpha6 x type to (26)
  periods: 6
sample_sizes: [1e6, 1e9, 1e12]
replications: 40
seed: 1
estimators: [hidden-count, {name: spectral, utilities: true}]
