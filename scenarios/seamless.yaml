# One oncology program run two ways, at about equal power: as a seamless phase II/III trial, and
# as two separate trials. The inputs are plausible for second-line treatment, and come from no
# real trial. Bare times are months, and bare rates are per month.
format: 1
name: Seamless phase II/III against two separate trials
arms: [control, low, high]

operations:
  sites:
    - count: 40
      rate: &site_rate {draw: gamma, mean: 0.4, shape: 2}
      opens: &start_up {draw: lognormal, median: 6, sigma: 0.5}
    - {count: 80, rate: *site_rate, opens: *start_up, stage: phase3}
  dropout: {probability: 0.05, by: 12}
  scans: {every: 6 weeks, window: 7 days, missed: 0.05}
  reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
  costs: {patient: 50000, site: 20000, site_month: 2000}

truths:
  no_effect: &control
    title: No effect
    description: Neither dose does anything.
    use: pfs_os
    pfs_median: 5
    os_median: 12
    kendall: 0.5                  # between latent progression and death
  pfs_only:
    <<: *control
    title: PFS only
    description: Progression is delayed, and nobody lives longer.
    pfs_hazard_ratio: {low: 0.80, high: 0.55}
  high_dose_works:
    <<: *control
    title: High dose works
    description: The high dose has the effect that is hoped for, and the low dose a small one.
    pfs_hazard_ratio: {low: 0.80, high: 0.55}
    os_hazard_ratio: {low: 0.88, high: 0.70}
  low_dose_as_good:
    <<: *control
    title: Low dose as good
    description: Both doses have the effect that is hoped for.
    pfs_hazard_ratio: 0.55
    os_hazard_ratio: 0.70

designs:
  seamless:
    title: Seamless
    description: One trial, whose final test reuses the phase II patients and pays for that by Bonferroni.
    observers: [{use: effect, endpoint: os}]    # for the bias that selection and stopping bring
    stages:
      - name: phase2
        patients: 240
        when_full: continue       # randomisation goes on while the dose is chosen
        looks: [{name: selection, events: 160, endpoint: pfs}]
        rule: &selection
          use: select_dose
          threshold: 0.90         # on P(hazard ratio < 1); below it for both doses, stop
          prior: {events: 1, exposure: 7.2 months}
          dating: detection       # a progression is dated at the scan that found it
      - name: phase3
        patients: 440
        analyse: all              # phase II patients count in the final test...
        looks:
          - name: futility
            events: 133
            endpoint: os
            rule: {use: predictive, method: normal, alpha: 0.0125, futility: 0.10}
          - name: final
            events: 400
            endpoint: os
            # ...so it pays for picking the better of two doses: Z > 2.241, not 1.960.
            rule: {use: group_sequential, alpha: 0.025, multiplicity: bonferroni}

  separate:
    title: Separate
    description: Two trials, with nine months between them. Phase III counts only its own patients.
    observers: [{use: effect, endpoint: os}]
    stages:
      - name: phase2
        patients: 240
        when_full: pause
        looks: [{name: selection, events: 160, endpoint: pfs}]
        rule: *selection
      - name: phase3
        patients: 515
        white_space: 9            # no accrual between the trials; new sites start up meanwhile
        analyse: stage            # new patients only, so there is no selection to pay for
        looks:
          - name: futility
            events: 120
            endpoint: os
            rule: {use: predictive, method: normal, alpha: 0.025, futility: 0.10}
          - name: final
            events: 360
            endpoint: os
            rule: {use: group_sequential, alpha: 0.025}

  # The seamless design with a closed test in place of Bonferroni. Each phase's patients give their
  # own p-value, so it would stay valid if phase III were resized after the selection.
  closed_test:
    title: Closed test
    description: The seamless trial, with a closed test in place of Bonferroni.
    observers: [{use: effect, endpoint: os}]
    stages:
      - name: phase2
        patients: 240
        when_full: continue
        looks: [{name: selection, events: 160, endpoint: pfs}]
        rule: *selection
      - name: phase3
        patients: 440
        looks:
          - name: futility
            events: 133
            endpoint: os
            # The same stop as in the seamless design, so that only the final test differs.
            rule: {use: predictive, final_test: pooled, method: normal, alpha: 0.0125, futility: 0.10}
          - name: final
            events: 400
            endpoint: os
            rule:
              use: closed_test
              intersection: dunnett
              follow_up: {wait: 20}       # phase II's patients count for 20 months more, no longer
              weights: [140, 235]         # planned deaths on the chosen comparison, by phase
