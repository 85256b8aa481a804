# Rust (1987), Table IX, bus group 4:  hdmc fit examples/rust.yaml rust_group4.csv
name: rust
dgp: custom
design:
  states: 90  # mileage since the last replacement, in bins of 5,000
  first_choice: 2  # the table leaves out each bus's first month
  actions:
    keep:
      utility: {theta: {state: -0.001}}
      transition: {increments: [1682, 2555, 55]}  # how often the state rose by 0, 1 and 2
    replace:
      utility: {RC: -1}
      transition: {increments: [1682, 2555, 55], origin: 0}
data: {id: bus_id, period: period, state: state, action: decision}
estimators:
  - {name: mle, fixed: {delta: 0.9999}, se: joint-opg}
  - {name: mle, label: present-bias, agent: sophisticated, fixed: {delta: 0.9999}, se: joint-opg}
