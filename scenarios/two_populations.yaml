# PFS and OS, each in a subgroup and in everyone. One graph holds the four hypotheses, and each
# passes its alpha on when it is won. The inputs come from no real trial.
format: 1
name: Two endpoints in two populations
arms: [control, treatment]
strata: {high: 0.7, low: 0.3}

operations:
  accrual: {rate: [5, 20, 30], changes_at: [2, 5]}
  dropout: {probability: 0.02, by: 12, endpoints: {pfs: {probability: 0.05, by: 12}}}

truths:
  no_effect:
    use: subgroups
    models:
      high: &high {use: pfs_os, pfs_median: 4, os_median: 8, kendall: 0.5}
      low: &low {use: pfs_os, pfs_median: 8.4, os_median: 16.8, kendall: 0.5}
  target:
    use: subgroups
    models:
      high: {<<: *high, pfs_hazard_ratio: 0.65, os_hazard_ratio: 0.69}
      low: {<<: *low, pfs_hazard_ratio: 0.72, os_hazard_ratio: 0.795}

designs:
  graph:
    patients: 640
    looks:
      - {name: interim, events: 376, endpoint: pfs, strata: [high]}
      - {name: final, events: 346, endpoint: os, strata: [high]}
    rule:
      use: closed_test
      stratified: true
      stops: false
      graph:
        H1: {endpoint: pfs, subgroup: high, share: 0.2, passes_to: {H2: 1}, looks: [interim]}
        # The weights are the deaths expected by the interim, and those that the final look adds.
        H2: {endpoint: os, subgroup: high, share: 0.8, passes_to: {H3: 0.5, H4: 0.5}, weights: [296, 50]}
        H3: {endpoint: pfs, passes_to: {H4: 1}, looks: [interim]}
        H4: {endpoint: os, passes_to: {H1: 0.5, H3: 0.5}, weights: [382, 71]}
