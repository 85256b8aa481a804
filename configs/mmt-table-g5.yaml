# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: mmt-table-g5
title: "Mahajan, Michel and Tarozzi (2020), Table G.5, the wrong number of types"
dgp: mahajan-michel-tarozzi
parameters:
  theta: 1
  gamma1: 0.288  # inferred from the true shares
  gamma2: -1.376  # inferred from the true shares
design:
  types: hidden
  income: 96  # inferred: money is in hundreds of rupees
  illness_cost: 6.6
  standard_price: 2.97  # inferred from Section 4.1: 1.5 nets at the mean price
  commitment_price: 2.97  # inferred: its retreatment is paid later
  retreatment_price: 0.2475  # inferred from Section 4.1
  signal_rate: 0.4
  idle_shocks: 1  # ours: a household with no net has no choice after period 1
panels:
  A:  # three types, fitted as one
    parameters: {delta: 0.9, beta_naive: 0.2, beta_sophisticated: 0.1}
    estimators: [{name: mle, types: consistent}]
  B:  # one type, fitted as three: with both betas at 1 the types coincide
    parameters: {delta: 0.36, beta_naive: 1, beta_sophisticated: 1}
    estimators: [mle]
sample_sizes: [300, 600]
replications: 200
seed: 1  # ours
layout: stacked
published:
  inferred: [the unit of money, the shares' parameters]
  causes:
    - panel: A
      text: >-
        The limit of this misspecified fit depends on unstated settings: it is 0.335 here, 0.342 if the commitment
        price includes retreatment, and 0.354 if a household with no net has two shocks.
    - text: >-
        The true betas are at their bound, where the types coincide and the shares are not identified, so the
        estimates depend on the search. The paper does not state its start or bounds.
