# Adaptive enrichment (Jenkins, Stone and Jennison 2011). PFS decides whether the second stage
# enrols everyone or only the biomarker-positive, and OS is tested in both populations.
# If accrual is much faster than planned, the second stage is left with few patients, and the error
# of `adaptive` is too high. See docs/validation/shipped-designs.md.
format: 1
name: Adaptive enrichment
arms: [control, treatment]
strata: {positive: 0.4, negative: 0.6}

operations:
  accrual: {rate: 25}             # candidates, so an enriched stage enrols only 10 a month
  scans: {every: 8 weeks}
  reporting_lag: 7 days
  dsmb: {lock: 28 days, meeting: 14 days}

truths:
  no_effect: &control {use: pfs_os, pfs_median: 5, os_median: 12, kendall: 0.5}
  positive_only:
    use: subgroups
    models:
      positive: {<<: *control, pfs_hazard_ratio: 0.5, os_hazard_ratio: 0.62}
      negative: *control
  everyone: {<<: *control, pfs_hazard_ratio: 0.6, os_hazard_ratio: 0.72}

designs:
  adaptive:
    randomisation: stratified
    stages:
      - name: first
        patients: 240
        when_full: continue
        looks: [{events: 120, endpoint: pfs}]
        rule: {use: enrich, subgroup: positive, others_below: 1, futility: 0}   # both on Z
      - name: second
        patients: 300
        looks: [{events: 170, endpoint: os, stages: [second]}]
        rule:
          use: closed_test
          subgroups: [positive]
          follow_up: {events: 160}   # the first stage's deaths, fixed whatever is chosen
          weights: [160, 170]

  all_comers:                     # the same patients and deaths, with no choice
    randomisation: stratified
    patients: 540
    looks: [{events: 330, endpoint: os}]
    rule: {use: closed_test, subgroups: [positive]}
