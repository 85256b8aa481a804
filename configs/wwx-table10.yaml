# A setting that the paper does not state is marked: authors' code, inferred (from the published figures) or ours.
name: wwx-table10
title: "Wang, Weiergraeber and Xiao (2023), Table 10, the utility of adopting set to 0"
dgp: wang-weiergraeber-xiao
parameters: {beta: 0.4, delta: 0.8, theta1: 2.5, theta2: 0.7, theta3: 0, theta4: 1}
design:
  agent: sophisticated
  x: [2, 3, 7, 9]
  transition: null  # (40) before rounding: proportional to 1 / (1 + |i - j|)
  horizon: 4  # authors' code
  initial: null  # authors' code: the stationary distribution
  shocks: standard  # authors' code; the text says mean zero
sample_sizes: [5000, 10000, 20000]
replications: 100
seed: 1  # ours
estimators:  # authors' code: the transitions are known
  - name: wwx-simplex  # authors' code
    label: mle-as-published
    start: {beta: 0.39, delta: 0.79, theta3: truth, theta4: truth}
    max_evaluations: 800  # MATLAB's default of 200 for each parameter
    tolerance: 1e-10
    fixed: {theta1: 0, theta2: 0}
  - {name: mle, fixed: {theta1: 0, theta2: 0}}  # ours: run to convergence, from starts that do not use the truth
counterfactuals:
  subsidy: {add: {theta3: -0.5}, both: {horizon: 10}, fits: [mle-as-published, mle]}  # Figure 4
published:
  # Stored results with these settings get verdicts too.
  earlier: [{estimators.mle-as-published.name: mle, estimators.mle-as-published.method: nelder-mead}]
  causes:
    - text: This may be chance. The spread of a capped search has heavy tails, and there are only 100 replications.
