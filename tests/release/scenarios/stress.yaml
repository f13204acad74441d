format: 1
name: One design, when the world is not as planned
arms: [control, treatment]
strata: {positive: 0.6, negative: 0.4}
operations:
  accrual: {rate: 25}
truths:
  as_planned: &planned
    {use: pfs_os, pfs_median: 5, os_median: 12, kendall: 0.4, pfs_hazard_ratio: 0.6, os_hazard_ratio: 0.7}
  no_effect: &none
    {use: pfs_os, pfs_median: 5, os_median: 12, kendall: 0.4}
  drifting_null:                        # later patients do better, in both arms
    {use: drift, model: *none, months: [0, 24], hazard_ratio: [1, 0.6]}
  positives_only:
    {use: subgroups, models: {positive: *planned, negative: *none}}
  crossover:                            # controls get the drug at progression
    {use: switching, model: *planned, probability: 0.6, time_ratio: 1.4}
designs:
  two_looks:
    patients: 500
    randomisation: stratified
    looks: [{events: 230, endpoint: os}, {events: 340, endpoint: os}]
    rule: {use: group_sequential, stratified: true}
