# A Goldilocks design: stop accrual as soon as those enrolled are likely to be enough, follow them
# for a year, and only then test. See docs/explanation/bayesian-designs.md.
format: 1
name: Goldilocks sample size
arms: [control, treatment]

endpoints:
  os: {follow_up: 12}

operations:
  accrual: {rate: 15}
  dropout: {probability: 0.05, by: 12}
  dsmb: {lock: 14 days, meeting: 7 days, follows: 0.8}   # it overrules one futility stop in five

truths:   # the risk is highest in the first three months
  no_effect: {use: piecewise_exponential, changes_at: [3], hazard: [0.1, 0.04]}
  target: {use: piecewise_exponential, changes_at: [3], hazard: [0.1, 0.04], hazard_ratio: 0.65}
  large: {use: piecewise_exponential, changes_at: [3], hazard: [0.1, 0.04], hazard_ratio: 0.5}

designs:
  goldilocks:
    target_error: 0.025           # which its lower alpha is tuned to keep
    patients: 600   # at most
    looks: [{patients: 250}, {patients: 350}, {patients: 450}, {wait: 12, after: accrual_closes}]
    rule:
      use: goldilocks
      prior: {events: 0.5, exposure: 8 months}   # on each arm's hazard, in each piece
      changes_at: [3]
      close_accrual: 0.9   # if those enrolled would win with this probability
      futility: 0.05       # if even 600 would win with less than this
      alpha: 0.02          # choosing the size costs some error: calibrate this
  fixed:
    patients: 600
    looks: [{wait: 12, after: accrual_closes}]
    rule: {use: group_sequential, alpha: 0.025}
