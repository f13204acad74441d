format: 1
name: Five tests when the effect may be delayed
arms: [control, treatment]
operations:
  accrual: {rate: 40}
  dropout: {probability: 0.03, by: 12}
truths:
  no_effect: {use: exponential, median: 12}
  proportional: {use: exponential, median: 12, hazard_ratio: 0.73}
  delayed:                              # the curves part after six months
    {use: piecewise_exponential, changes_at: [6], hazard: 0.0578, hazard_ratio: [1, 0.58]}
  waning:                               # the hazards are alike after nine
    {use: piecewise_exponential, changes_at: [9], hazard: 0.0578, hazard_ratio: [0.58, 1]}
designs:
  logrank: &trial
    patients: 600
    looks: [{events: 320}, {events: 430}]
    rule: {use: group_sequential}
  late_weights:                         # Fleming-Harrington (0, 1)
    <<: *trial
    rule: {use: group_sequential, gamma: 1}
  maxcombo:                             # the best of four weights, at the price of choosing
    <<: *trial
    rule: {use: maxcombo}
  restricted_mean:                      # months alive within the first 18
    <<: *trial
    rule: {use: restricted_mean, tau: 18}
  milestone:                            # the share alive at 18 months
    <<: *trial
    rule: {use: milestone, at: 18}
