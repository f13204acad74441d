# Three doses against a control, with the best taken on: what the choice costs, and what happens
# if it is not paid for. Run it with --ignore-non-binding for the error that a regulator asks for.
format: 1
name: Choosing among three doses
arms: [control, low, medium, high]

operations:
  accrual: {rate: 20}
  reporting_lag: 7 days
  dsmb: {lock: 14 days, meeting: 7 days}

endpoints:
  score: {at: 8 weeks}

truths:
  no_effect: &control {use: continuous, mean: 0, sd: 1}
  one_dose_works: {<<: *control, difference: {low: 0, medium: 0, high: 0.4}}
  dose_response: {<<: *control, difference: {low: 0.1, medium: 0.25, high: 0.4}}

designs:
  closed_test:
    stages:
      - &selection
        name: selection
        patients: 200
        when_full: continue
        looks: [{readings: 160}]
        rule: {use: select_arms, futility: 0}     # the highest Z; stop if it is below 0
      - &confirmation
        name: confirmation
        patients: 220
        looks: [{wait: 10 weeks, after: accrual_closes}]
        # Each stage's patients give a p-value. The weights are their planned numbers on one arm.
        rule: {use: closed_test, intersection: dunnett, weights: [50, 105]}

  naive_pooling:                  # tests the winner as if it had been the only dose
    target_error: 0.025
    stages:
      - *selection
      - {<<: *confirmation, rule: {use: group_sequential}}

  multi_stage:                    # drops doses in steps, and may stop early for efficacy
    rule:
      - {use: closed_test, split: time, weights: [46, 31, 59]}
      - {use: select_arms, keep: [2, 1, all], futility: [0, 0.5, null]}
    stages:
      - {name: first, patients: 200, when_full: continue, looks: [{readings: 180}]}
      - {name: second, patients: 130, when_full: continue, looks: [{patients: 100, stages: [second]}]}
      - {name: third, patients: 90, looks: [{wait: 10 weeks, after: accrual_closes}]}
