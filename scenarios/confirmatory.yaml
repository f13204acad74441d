# A confirmatory program in one protocol: a dose is chosen on PFS, PFS may be claimed while
# survival runs on, and OS has an efficacy interim. One closed test keeps the family-wise error
# over both doses and both endpoints at 0.025. The inputs come from no real trial.
format: 1
name: Dose selection, a PFS claim and OS
arms: [control, low, high]

endpoints:
  pfs: {death_at: next_scan}      # or fewer deaths alone would look like longer PFS; see docs/how-to/audit.md

operations:
  accrual: {rate: [12, 28], changes_at: [15]}
  dropout: {probability: 0.05, by: 12}
  scans: {every: 6 weeks, window: 7 days, missed: 0.05}
  reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}

truths:
  no_effect: &control {use: pfs_os, pfs_median: 5, os_median: 12, kendall: 0.5}
  pfs_only: {<<: *control, pfs_hazard_ratio: {low: 0.80, high: 0.55}}
  high_dose_works:
    <<: *control
    pfs_hazard_ratio: {low: 0.80, high: 0.55}
    os_hazard_ratio: {low: 0.88, high: 0.70}

designs:
  hierarchical:
    requires: [os]                # success means that OS is won
    stages:
      - &phase2
        name: phase2
        patients: 180
        when_full: continue
        looks: [{name: selection, events: 100, endpoint: pfs}]
        rule: {use: select_arms, futility: 0.5}
      - &phase3
        name: phase3
        patients: 440
        looks:                    # each counts the new patients' events
          - {name: pfs_final, events: 220, endpoint: pfs, stages: [phase3]}
          - {name: os_interim, events: 210, endpoint: os, stages: [phase3]}
          - {name: os_final, events: 290, endpoint: os, stages: [phase3]}
        rule:
          use: closed_test
          endpoints:              # in order: OS has alpha only once PFS is won
            pfs: &pfs
              looks: [pfs_final]
              follow_up: {events: 150}    # phase II's patients, on all three arms
              weights: [100, 220]         # planned events on one comparison, in each part
            os: &os
              looks: [os_interim, os_final]
              follow_up: {events: 130}
              weights: [87, 210, 80]

  graphical:                      # each endpoint has alpha of its own, and passes it on if won
    requires: [os]
    stages:
      - *phase2
      - <<: *phase3
        rule:
          use: closed_test
          endpoints:
            pfs: {<<: *pfs, share: 0.2, passes_to: {os: 1}}
            os: {<<: *os, share: 0.8, passes_to: {pfs: 1}}
