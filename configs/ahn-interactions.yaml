# The draft states the discount factors and the form of the model, and has no results. All else is ours.
# gamma, alpha and eta were searched for, to meet Assumption 7 and keep the first stage precise: it is a best case.
name: ahn-interactions
title: "An, Hu and Ni (2013), with interactions that satisfy Assumption 6"
dgp: an-hu-ni
parameters:
  {delta: 0.9, beta1: 1, beta2: 0.7, share_type1: 0.5,
   gamma0: -0.5, gamma1: 2.5, gamma2: -2.5,
   alpha0: 0, alpha1: -0.5, alpha2: 1.5, alpha3: 0.5, alpha4: -2, alpha5: 2.5, alpha6: -1.5,
   eta0: -1.5, eta1: 1.5, eta2: -1.5, eta3: 4, eta4: 0}
design:
  interactions: true  # adds alpha5 x h' and alpha6 x type to (26)
  periods: 6
sample_sizes: [1e10, 1e12]
replications: 40
seed: 1
estimators: [spectral, mle]
