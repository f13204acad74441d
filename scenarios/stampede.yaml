# STAMPEDE (NCT00268476), a seamless phase II/III trial in prostate cancer, as it opened in 2005.
# Five arms face three rising hurdles on failure-free survival, here pfs, and those that clear them
# are tested on overall survival. The hurdles are from Sydes et al. (Trials 2009;10:39, Table 2),
# and the final test from James et al. (Lancet 2016;387:1163). See docs/explanation/published-trials.md.
format: 1
name: STAMPEDE, a multi-arm multi-stage trial
arms: [control, B, C, D, E, F]

operations:
  accrual: {rate: 87 per 3 months}      # assumed, as are the patients, the medians and kendall

truths:
  no_effect: &control {use: pfs_os, pfs_median: 2 years, os_median: 4 years, kendall: 0.4}
  one_works:
    <<: *control
    pfs_hazard_ratio: &only_b {B: 0.75, C: 1, D: 1, E: 1, F: 1}
    os_hazard_ratio: *only_b
  pfs_only: {<<: *control, pfs_hazard_ratio: 0.6}       # every arm clears the hurdles, in vain

designs:
  published: &published
    patients: 2349
    allocation: {control: 2, B: 1, C: 1, D: 1, E: 1, F: 1}
    rule: {use: select_arms, endpoint: pfs, keep: all, futility_hazard_ratio: [1.00, 0.92, 0.89]}
    looks:
      - {events: 114, endpoint: pfs, arms: [control]}
      - {events: 215, endpoint: pfs, arms: [control]}
      - {events: 334, endpoint: pfs, arms: [control]}
      # One-sided 2.5% for each arm, with no adjustment for there being five.
      - {events: 400, endpoint: os, arms: [control], rule: {use: logrank, endpoint: os, success: 1.96}}

  with_delays:                          # these operations are assumed, and are not the trial's
    <<: *published
    operations:
      ramp_up: 2 years
      scans: {every: [6 weeks, 12 weeks, 6 months], changes_at: [6 months, 2 years]}
      dropout: {probability: 2%, by: 1 year}
      reporting_lag: {draw: gamma, mean: 6 weeks, cv: 0.7}
      dsmb: {lock: 6 weeks, meeting: 4 weeks, action: 2 weeks}
