format: 1
name: Survival trial with three looks
arms: [control, treatment]              # the first is the control
operations:
  accrual: {rate: 25}                   # Poisson; `spacing: even` for equal gaps
  dropout: {probability: 0.05, by: 12}
truths:
  no_effect: {use: exponential, median: 12}
  target: {use: exponential, median: 12, hazard_ratio: 0.7}
designs:
  three_looks:
    patients: 600
    allocation: {control: 1, treatment: 1}
    looks: [{events: 150}, {events: 300}, {events: 400}]
    rule: {use: group_sequential, alpha: 0.025, spending: obrien_fleming}
