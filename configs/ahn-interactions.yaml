# The draft states the discount factors and the form of the model, and has no results. All else is ours.
name: ahn-interactions
title: "An, Hu and Ni (2013), with interactions that satisfy Assumption 6"
dgp: an-hu-ni
parameters:
  {delta: 0.9, beta1: 1, beta2: 0.7, share_type1: 0.5,
   gamma0: -0.5, gamma1: 3, gamma2: -0.5,
   alpha0: -0.5, alpha1: 1, alpha2: -2.5, alpha3: 2.5, alpha4: 3, alpha5: 1, alpha6: -2,
   eta0: -3, eta1: 1, eta2: 3, eta3: 3.5, eta4: -2.5}
design:
  interactions: true  # adds alpha5 x h' and alpha6 x type to (26)
  periods: 6
sample_sizes: [1e12, 1e14]
replications: 40
seed: 1
estimators: [spectral, mle]
