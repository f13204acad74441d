# Seamlessly expanding a phase II trial to phase III, after Inoue, Thall and Berry (Biometrics,
# 2002). Local control of a lung tumour, assessed at five months, may lengthen survival.
# The design as printed has power 0.68 under H1, not the published 0.85: see
# docs/explanation/seamless-mixture.md, which also says which inputs are reconstructed.
format: 1
name: Seamless phase II/III with a mixture model
arms: [standard, experimental]
strata: {stage_ii: 0.5, stage_iii: 0.5}

operations:
  accrual: {rate: 20, spacing: even}

truths:                           # experimental is better under the three H1 only
  H0: &base
    use: local_control
    hazard: 0.05
    assessed_at: 5
    probability: 0.16             # of local control, among those alive at the assessment
    stratum_ratio: {stage_iii: 1.05}
  H0_star:                        # more local control, which does no good
    <<: *base
    probability: &more {standard: 0.16, experimental: 0.60}
  H0_2star: {<<: *base, local_control_ratio: 0.4}   # it does good, and there is no more of it
  H1: {<<: *base, probability: *more, local_control_ratio: 0.4}
  H1_star: {<<: *base, probability: *more, local_control_ratio: 0.4, hazard_ratio: 0.8}
  H1_2star: {<<: *base, hazard_ratio: 0.8}          # a benefit that local control does not show

designs:
  published: &seamless
    patients: 900
    randomisation: stratified
    rule: {use: seamless_mixture, threshold: 0.98, expand: 0.8}
    stages:
      - &phase2
        name: phase2
        patients: 240
        when_full: continue
        looks: [{month: 8}, {month: 10}, {month: 12}]   # the last chance to expand is month 12
      - name: phase3
        patients: 900             # as many as the 900 in all leave room for
        operations:               # the new centres add 10 a month, nine months after the decision
          accrual: {rate: [20, 30], changes_at: [9], spacing: even}
        looks: [                  # those that are past when the trial expands are skipped
          {month: 10}, {month: 12}, {month: 16}, {month: 20}, {month: 24}, {month: 28},
          {month: 32}, {month: 36}, {month: 40}, {month: 44}, {month: 48}, {month: 52},
          {month: 56}, {month: 60}, {month: 64}, {month: 68}, {month: 72}]

  tuned:                          # ours, not the authors': it reaches their targets
    <<: *seamless
    rule: &tuned {use: seamless_mixture, threshold: 0.99, expand: 0.56}

  four_looks: &conventional       # a phase III trial, with all centres from the start
    patients: 900
    randomisation: stratified
    operations: &all_centres {accrual: {rate: 30, spacing: even}}
    looks:
      - {events: 175}
      - {events: 350}
      - {events: 524}
      - any: [{events: 699}, {month: 72}]
    rule: &log_rank {use: pampallona_tsiatis, two_sided: true, alpha: 0.05, endpoint: os}

  eighteen_looks:
    <<: *conventional
    looks: [
      {month: 8}, {month: 10}, {month: 12}, {month: 16}, {month: 20}, {month: 24},
      {month: 28}, {month: 32}, {month: 36}, {month: 40}, {month: 44}, {month: 48},
      {month: 52}, {month: 56}, {month: 60}, {month: 64}, {month: 68}, {month: 72}]

  simon_then_phase3:              # a single-arm phase II on local control, then a separate trial
    randomisation: stratified
    allocation: {standard: 0, experimental: 1}
    rule: {use: simon, p0: 0.16, p1: 0.36, r1: 4, r: 12}
    stages:
      - {name: first, patients: 21, looks: [{readings: 21}]}
      - {name: second, patients: 30, looks: [{readings: 51}]}
      - name: phase3
        patients: 900
        allocation: {standard: 1, experimental: 1}
        white_space: 9
        analyse: stage
        operations: *all_centres
        rule: *log_rank
        looks:
          - {events: 175}
          - {events: 350}
          - {events: 524}
          - any: [{events: 699}, {wait: 81, after: stage_starts}]

  # With real operations, whose values are plausible and come from no real trial.
  tuned_real:
    <<: *seamless
    rule: *tuned
    operations:
      <<: &delays
        reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
        dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
      sites:
        - &centres
          count: 40
          rate: {draw: gamma, mean: 0.5, shape: 2}
          opens: {draw: uniform, low: 0, high: 6}
        - {<<: *centres, count: 20, opens: {draw: uniform, low: 6, high: 12}, stage: phase3}
    stages:                       # the early looks wait for the patients that they were meant to see
      - {<<: *phase2, looks: [{patients: 160}, {patients: 200}, {patients: 240}]}
      - name: phase3
        patients: 900
        looks: [
          {patients: 200}, {patients: 240}, {month: 20}, {month: 24}, {month: 28},
          {month: 32}, {month: 36}, {month: 40}, {month: 44}, {month: 48}, {month: 52},
          {month: 56}, {month: 60}, {month: 64}, {month: 68}, {month: 72}]

  four_looks_real:
    <<: *conventional
    operations: {<<: *delays, sites: [{<<: *centres, count: 60}]}

optimize:                         # the search that found the tuned design
  design: published
  grid:
    designs.published.rule.threshold: [0.98, 0.985, 0.99]
    designs.published.rule.expand: [0.48, 0.56, 0.64]
  minimize: patients@H0
  require: [success@H0* <= 0.05, success@H1 >= 0.8]     # H0* is all three nulls
