format: 1
name: Response gate, then PFS and OS, with a cap that may move
arms: [control, treatment]
endpoints: {response: {at: 6, if_lost: keep}}
operations:
  accrual: {rate: [5, 15, 25], changes_at: [3, 6], spacing: even}
  dropout: {probability: 0.05, by: 12}
truths:
  target:
    - {use: pfs_os, pfs_median: 8, os_median: 18, pfs_hazard_ratio: 0.7, os_hazard_ratio: 0.78, kendall: 0.5}
    - {use: binary, probability: {control: 0.25, treatment: 0.40}}
designs:
  plan:
    patients: 600
    allocation: {control: 1, treatment: 2}
    looks:
      - {name: gate, month: 18, rule: {use: select_arms, endpoint: response, futility: 1.2816, binding: true}}
      - month: 24
        by: sponsor
        rule:
          use: conditions
          when: {of: events, endpoint: pfs, below: 220}
          then: {month: 54, look: final}
      - name: interim
        events: 276
        endpoint: pfs
        rule: &pfs {use: group_sequential, endpoint: pfs, alpha: 0.015, planned_events: 425, stops: false}
      - name: final
        any: [{events: 340, endpoint: os}, {month: 48}]
        rule: [*pfs, {use: group_sequential, name: os, endpoint: os, alpha: 0.01}]
