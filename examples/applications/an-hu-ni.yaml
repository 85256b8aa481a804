# An, Hu and Ni (2013), Section 6: whether a patient refills a prescription on time. The draft has no estimates, so the
# parameters, which serve only to simulate a file, are ours. So are the transitions' forms and the bins of the cost.
title: An, Hu and Ni's model of drug compliance
dgp: an-hu-ni
design:
  periods: 8
  observed:  # in the order of (27), which gives them gamma1 to gamma3; health has gamma4
    new: [0, 1]  # a new prescription
    cash: [0, 1]  # paid without insurance
    cost: {bins: [0, 60, 200]}
parameters:
  {delta: 0.9, beta1: 1, beta2: 0.6, share_type1: 0.5,
   gamma0: 0.5, gamma1: 1.5, gamma2: -2, gamma3: -0.015, gamma4: 1.5,
   alpha0_new: -1, alpha1_new: 1, alpha2_new: -2, alpha3_new: 2.5, alpha4_new: 1.5,
   alpha0_cash: -1, alpha1_cash: 2.5, alpha2_cash: -1.5, alpha3_cash: -1, alpha4_cash: 1.5,
   alpha0_cost: 0.5, alpha1_cost: 1.5, alpha2_cost: -2, alpha3_cost: -1.5, alpha4_cost: 1,
   eta0: -2.5, eta1_new: 0.5, eta1_cash: -0.5, eta1_cost: 0, eta2: 2, eta3: 3, eta4: -1}
data: {id: patient, period: month, state: [new, cash, cost], action: complied}
sample_sizes: [5000]
estimators:
  - {name: mle, starts: 6}
  - hidden-count
