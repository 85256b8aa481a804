# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: mmt-table-g3
title: "Mahajan, Michel and Tarozzi (2020), Table G.3, hidden types, one beta"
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
  A: {parameters: {delta: 0.7, beta: 0.4}}
  B: {parameters: {delta: 0.9, beta: 0.3}}
sample_sizes: [300, 600, 1200]
replications: 200
seed: 1  # ours
layout: stacked
estimators:
  - name: mle
    method: nelder-mead  # Appendix E
    transform: sine  # ours: the search is constrained, and on logits it stalls near the bounds
    tolerance: 1e-7  # Appendix E
    step_tolerance: 1e6  # Appendix E has no criterion on the parameters
    start: random  # Appendix E
    starts: 2  # ours: the paper says "multiple"
published:
  inferred: [the unit of money, the shares' parameters]
  # Stored results with these settings get verdicts too.
  earlier: [{estimators: [mle]}]
  variants_tried: 44
  reading:
    - name: gammas-within-2
      text: gamma1 and gamma2 are bounded by -2 and 2.
      set:
        estimators.mle.bounds: {gamma1: [-2, 2], gamma2: [-2, 2]}
      chosen_on: all
  causes:
    - text: The likelihood has several maxima, so these depend on the authors' starts and bounds, which are not stated.
