# A model shaped like Section 5 of Fang and Wang (2015), with 17,920 states. We have not used their data, so this is a
# simulation and has no published figures to compare with. "Table" marks their values, of specification (3) unless
# said. "Inferred" marks two numbers chosen to give column (3) of their Table 7, and "ours" marks the rest.
title: Fang and Wang's mammography model, at the size of their sample
dgp: custom
parameters: {delta: 0.741, beta: 0.679, beta_tilde: 0.984, constant: -2.732, bad_health: -0.138, log_income: 1.346}  # Table 6
design:
  horizon: infinite
  periods: 2  # ours: 5,724 women seen twice make about their 11,447 choices
  states:
    age: {from: 51, to: 64}  # the last stands for 64 and above
    health: [good, bad]
    income: {from: 1, to: 10}  # classes. Ours: class k has the log income 8.15 + 0.4 k, for about Table 2's mean and sd
    married: [0, 1]
    white: [0, 1]
    insured: [0, 1]
    school: [0, 1]
    mother70: [0, 1]
    mother_school: [0, 1]
  initial:  # Table 2's means. Ours: the variables are independent, and ages and classes uniform
    health: [0.783, 0.217]
    married: [0.286, 0.714]
    white: [0.202, 0.798]
    insured: [0.279, 0.721]
    school: [0.204, 0.796]
    mother70: [0.232, 0.768]
    mother_school: [0.569, 0.431]
  exit:  # Table 5
    logit:
      1: -6.891
      action == 'mammogram': -0.435
      health == 'bad': 1.696
      8.15 + 0.4 * income: -0.173
      married: -0.067
      white: -0.148
      insured: -0.122
      school: 0.116
      mother70: -0.239
      age: 0.073
  transition:
    each:
      age: {to: "min(age + 1, 64)"}
      # Ours, with the signs of their Figure 2. They estimate these two by frequencies, and print no values.
      health:
        logit:
          1: -0.4
          action == 'mammogram': -0.5
          health == 'bad': 2.6
          income: -0.15
          mother70: -0.3
          insured: -0.2
      # Next income is near normal, with a variance of 2 classes and the mean 0.8 income - 0.3 + 1.1 mammogram + 0.6 school
      # + 0.3 married - 0.6 bad health. Inferred: the 1.1, so that present bias moves take-up by about 3 points.
      income:
        logit:
          next ** 2: -0.25
          next: -0.15
          next * income: 0.4
          next * (action == 'mammogram'): 0.55
          next * school: 0.3
          next * married: 0.15
          next * (health == 'bad'): -0.3
      married: same
      white: same
      insured: same
      school: same
      mother70: same
      mother_school: same
  actions:
    none:
    mammogram:
      # (29). Inferred: log income is measured from 7.42, for their take-up of 76%. In log dollars it would be 100%.
      utility: {constant: 1, bad_health: "health == 'bad'", log_income: "8.15 + 0.4 * income - 7.42"}
replications: 50
seed: 1
panels:
  survey:
    sample_sizes: [5724]
    estimators:
      - {name: mle, transitions: estimated}
      - {name: pml, transitions: estimated, first_step: logit, degree: 1}
      - {name: mle, label: beta-alone, transitions: estimated, fixed: [delta, beta_tilde]}
      - name: mle  # as beta-alone, but with the paper's kind of first step for income
        label: frequencies
        transitions: estimated
        fixed: [delta, beta_tilde]
        assume: {transition: {each: {income: {logit: null, given: [action, health, income, married, school]}}}}
  huge:  # to show that the estimator does find the truth
    parameters: {beta_tilde: 0.8}  # ours: near 1 it hardly moves any choice
    sample_sizes: [1e14]
    estimators: [{name: mle, transitions: estimated}]
counterfactuals:  # their Section 5.7
  no naivety: {agent: sophisticated}
  no present bias: {agent: consistent}
