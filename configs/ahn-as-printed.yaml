# The draft states the discount factors and the form of the model, and has no results. All else is ours.
name: ahn-as-printed
title: "An, Hu and Ni (2013), Section 5, whose design breaks Assumption 6"
dgp: an-hu-ni
parameters:
  {delta: 0.9, beta1: 1, beta2: 0.7, share_type1: 0.5,
   gamma0: -0.5, gamma1: 3, gamma2: -0.5,
   alpha0: -0.5, alpha1: 1, alpha2: -2.5, alpha3: 2.5, alpha4: 3,
   eta0: -3, eta1: 1, eta2: 3, eta3: 3.5, eta4: -2.5}
design:
  interactions: false  # (26) as printed
  periods: 6
sample_sizes: [5000, 500000]
replications: 40
seed: 1
estimators: [spectral, mle]
