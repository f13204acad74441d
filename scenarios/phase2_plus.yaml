# The phase 2+ design of Götte, Xiong, Kirchner and Kieser, with reconstructed truths. The patients
# of a small phase II stay in follow-up, and inform a futility look in phase III.
# docs/explanation/phase2-plus.md says which inputs are published, calibrated or assumed.
format: 1
name: Phase 2+ program with simulated probability of success
arms: [control, experimental]

operations:
  accrual: {rate: 20, spacing: even}
  dropout: {probability: 10%, by: 12}

truths:                           # the classes are progression, stable disease and response
  positive:                       # longer survival in every class, and no more response
    <<: &control
      use: response_classes
      assessed_at: 3
      shares: &usual [0.4, 0.4, 0.2]
      median: [8, 11, 16]
    hazard_ratio: 0.69
  negative:                       # more response, which makes a hazard ratio of 0.90 overall
    <<: *control
    shares: &more {control: *usual, experimental: [0.3, 0.3, 0.4]}
  response_only:                  # more response, and no effect on survival at all
    <<: *control
    shares: *more
    median: [10.4, 10.4, 10.4]    # the control's overall median, in every class
  no_effect: *control

designs:
  phase2_plus: &program           # the best timing of the published table
    rule: &rule
      use: phase2_plus
      futility: [0.15, 0.45]      # at the go decision, and at the look in phase III
      hazards: per_patient        # as published; leave it out in a new design
      fit: final_test             # the poster's second look has fit: pooled
      prior:
        median: {control: [8, 11, 16], experimental: [11, 14, 20]}
        exposure: 5 months
        dropout: {events: 0.878, exposure: 100 months}
    stages:
      - &phase2
        name: phase2
        patients: 80
        looks: [{name: go, wait: 6, after: accrual_closes}]
      - &phase3
        name: phase3
        patients: 390
        white_space: 5            # a stage starts at the decision, so its waits include these 5
        analyse: stage
        operations: {accrual: {rate: 30, spacing: even}}
        looks:
          - {name: interim, wait: 12, after: stage_starts}
          - &final {name: final, any: [{events: 256}, {wait: 41, after: stage_starts}]}

  traditional: &traditional       # no second look
    rule: {<<: *rule, futility: 0.15}
    stages: [*phase2, &straight {<<: *phase3, looks: [*final]}]

  plain_cox:                      # ignores response
    <<: *traditional
    rule: &plain {use: phase2_plus, method: plain, futility: 0.15}

  unlimited_follow_up:            # an unattainable benchmark, whose months mean nothing
    rule: *plain
    stages: [{<<: *phase2, looks: [{name: go, wait: 30 years, after: accrual_closes}]}, *straight]

  # With real operations, whose values are plausible and come from no real trial.
  phase2_plus_real:
    <<: *program
    operations: &real
      sites:
        - &sites
          count: 40
          rate: {draw: gamma, mean: 0.5, shape: 2}
          opens: {draw: uniform, low: 0, high: 6}
      reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
      dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
    stages:
      - *phase2
      - &phase3_real
        <<: *phase3
        operations:               # the sites open over the six months after the white space
          sites: [{<<: *sites, count: 60, opens: {draw: uniform, low: 5, high: 11}}]
        looks: [{name: interim, patients: 210}, *final]

  traditional_real:
    <<: *traditional
    operations: *real
    stages: [*phase2, {<<: *phase3_real, looks: [*final]}]

optimize:                         # nine runs, one for each timing; the boundaries are replayed
  grid:
    designs.phase2_plus.stages.phase2.looks.go.wait: [3, 6, 9]
    designs.phase2_plus.stages.phase3.looks.interim.wait: [4, 10, 12]
    designs.phase2_plus.rule.futility.0: {from: 0.05, to: 0.95, by: 0.05}
    designs.phase2_plus.rule.futility.1: {from: 0.05, to: 0.95, by: 0.05}
  minimize: duration@negative
  require: [stop_look_3@positive > 0.6, stop_look_2@negative > 0.4]
