# A life cycle with wages: work is tiring, and raises experience and so later wages. A wage is seen only for a worker.
# Save this as life-cycle.yaml. Then `hdmc identify life-cycle.yaml` says what a sample can tell, and
# `hdmc run life-cycle.yaml` simulates the samples and fits them.
dgp: custom
parameters: {delta: 0.95, w0: 0, w1: 0.08, pay: 1.5, effort: 2.5, sd_luck: 0.4}  # the true values
design:
  horizon: 10
  states: {experience: 10}  # the values 0 to 9
  initial: {experience: 0}
  shocks: {normal: {luck: sd_luck}}  # the agent sees luck before choosing, and the data do not show it
  define: {log_offer: w0 + w1 * experience + luck}
  outcomes:
    log_wage: {mean: log_offer, when: action == 'work'}
  actions:
    home: {transition: same}
    work:
      utility: pay * exp(log_offer) - effort
      transition: {each: {experience: {to: "min(experience + 1, 9)"}}}
sample_sizes: [500]  # people
replications: 20
estimators:
  - {name: mle, fixed: [delta]}  # delta is held at its true value
