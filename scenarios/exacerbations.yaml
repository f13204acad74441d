# A year's treatment to prevent exacerbations. At the interim nobody has finished it, and every
# patient still gives their events and exposure so far. The inputs come from no real trial.
format: 1
name: Counts of recurrent events, with an interim
arms: [placebo, treatment]

operations:
  accrual: {rate: 45}
  dropout: {probability: 0.10, by: 12}
  reporting_lag: 7 days
  dsmb: {lock: 21 days, meeting: 7 days}

endpoints:
  exacerbations: {at: 12 months}  # how long each patient is followed

truths:
  no_effect: &control {use: count, endpoint: exacerbations, rate: 1.2 per year, dispersion: 0.8}
  works: {<<: *control, rate_ratio: 0.7}

designs:
  two_looks:
    patients: 600
    looks:
      - {name: interim, events: 220}
      - {name: final, wait: 12 months, after: accrual_closes}
    rule:
      - {use: group_sequential, alpha: 0.025}
      - {use: conditional_power, futility: [0.05, null]}
    observers: [{use: effect}]
