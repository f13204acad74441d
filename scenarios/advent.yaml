# ADVENT (NCT04612244): is pulsed field ablation non-inferior to thermal ablation in paroxysmal
# atrial fibrillation, in both effectiveness and safety? A Goldilocks design picks 350 to 750
# patients (Reddy et al., Heart Rhythm O2 2023;4:317). The inputs are those of its statistical
# analysis plan, as the ADVENT vignette of the R package goldilocks restates them.
# See docs/explanation/published-trials.md.
format: 1
name: ADVENT, a Goldilocks trial with two non-inferiority endpoints
arms: [thermal, pulsed_field]

operations:
  accrual:                              # the plan's month has 30 days
    rate: [2 per 30 days, 5 per 30 days, 10 per 30 days, 15 per 30 days, 20 per 30 days,
           25 per 30 days, 30 per 30 days, 33 per 30 days]
    changes_at: [30 days, 60 days, 90 days, 120 days, 150 days, 180 days, 210 days]
  dropout:
    probability: 5%
    by: 360 days
    endpoints:                          # another 2.5% cannot be assessed for effectiveness
      failure: &unassessed {probability: 7.5%, by: 360 days}
      failure_time: *unassessed

truths:
  equal:
    - &failure
      use: event_by
      endpoint: failure
      at: 360 days
      probability: 0.35
      changes_at: &failure_pieces [90 days, 104 days, 150 days, 210 days]
      relative_hazard: [0.000111670, 0.002197976, 0.003163208, 0.002839089, 0.000494053]
    - &complication
      use: event_by
      endpoint: complication
      at: 360 days
      probability: 0.08
      changes_at: [7 days]
      relative_hazard: [0.011137363, 0.000015354]
  less_effective: [{<<: *failure, difference: 0.15}, *complication]       # each is at its margin
  less_safe: [*failure, {<<: *complication, difference: 0.08}]

designs:
  published: &published
    patients: 750
    requires: [failure, complication]
    looks:
      - {patients: 350}
      - {patients: 450}
      - {patients: 550}
      - {patients: 650}
      - {wait: 360 days, after: accrual_closes}
    rule:
      use: goldilocks_posterior
      prior: {successes: 0.5, failures: 0.5}
      margin: {failure: 0.15, complication: 0.08}
      success: {failure: 0.956, complication: 0.966}
      close_accrual: [0.95, 0.90, 0.85, 0.80]
      futility: [0.05, 0.10, 0.10, 0.10]
      timing:
        failure:
          endpoint: failure_time
          changes_at: *failure_pieces
          prior:
            pieces:
              - &vague {events: 0.5, exposure: 0.001 days}
              - *vague
              - *vague
              - *vague
              - {events: 5, exposure: 10000 days}       # few are followed this far at a look
        complication: {endpoint: complication_time, changes_at: [7 days], prior: *vague}

  with_delays:                          # these delays are assumed, and are not the trial's
    <<: *published
    operations:
      reporting_lag: {draw: gamma, mean: 14 days, cv: 0.7}
      dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
