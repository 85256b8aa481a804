# How much does seeing wages help to recover present bias? Work is tiring now and raises skill, and so later wages.
# Workers are averse to risk, see their luck before they choose, and know their own bias. The design is ours.
title: Present bias with and without data on wages
dgp: custom
parameters: {beta: 0.7, delta: 0.95, gamma: 1.5, w0: 0.3, w1: 0.35, effort: 1.2, sd_luck: 0.4, sd_wage: 0.2}
design:
  horizon: 8
  states: {skill: 6, other: [0.4, 1, 2.5]}  # other income
  initial: {skill: [0.4, 0.3, 0.2, 0.1, 0, 0]}
  shocks: {scale: 0.3, normal: {luck: sd_luck}, draws: 16}
  define:
    log_pay: w0 + w1 * skill + luck
    income: other + (action == 'work') * exp(log_pay)
  utility: (income ** (1 - gamma) - 1) / (1 - gamma)
  outcomes:
    log_wage: {mean: log_pay, sd: sd_wage, when: action == 'work'}
  transition:
    each: {other: [[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]]}
  actions:
    rest:
      transition: {each: {skill: {weights: "(next == skill) + (next == skill - 1)"}}}
    work:
      utility: -effort
      transition: {each: {skill: {increments: [0.3, 0.7]}}}
sample_sizes: [500, 5000]
replications: 300
estimators:
  - {name: mle, label: wages, fixed: [delta], interval: profile}
  - {name: mle, label: choices-alone, fixed: [delta], interval: profile, assume: {outcomes: null}}
