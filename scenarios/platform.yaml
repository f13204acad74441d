# A platform: three arms at a time share a control. An arm leaves when it wins, is futile or is too
# toxic, and one that waits takes its place. See docs/explanation/bayesian-designs.md.
format: 1
name: Bayesian platform trial
arms: [control, A, B, C, D, E]

endpoints:
  response: {at: 8 weeks}
  toxicity: {at: 4 weeks, better: lower, if_lost: missing}

operations:
  accrual: {rate: 20}
  dsmb: {lock: 7 days, meeting: 7 days, follows: 0.8}   # it overrules one futility drop in five

truths:
  no_effect:
    - {use: binary, probability: 0.3}
    - {use: binary, endpoint: toxicity, probability: 0.1}
  mixed:   # B and D work, and C is toxic
    - {use: binary, probability: {control: 0.3, A: 0.3, B: 0.5, C: 0.4, D: 0.5, E: 0.3}}
    - use: binary
      endpoint: toxicity
      probability: {control: 0.1, A: 0.1, B: 0.1, C: 0.45, D: 0.1, E: 0.1}

designs:
  adaptive:
    patients: 600
    allocation: &first {control: 1.5, A: 1, B: 1, C: 1}   # D and E wait
    looks: &looks
      - {patients: 120, arms: &all [control, A, B, C, D, E]}   # with the arms that have left
      - {patients: 200, arms: *all}
      - {patients: 280, arms: *all}
      - {patients: 360, arms: *all}
      - {patients: 440, arms: *all}
      - {patients: 520, arms: *all}
      - {wait: 8 weeks, after: accrual_closes}
    rule:
      <<: &platform
        use: platform
        endpoint: response
        prior: &flat {successes: 1, failures: 1}
        success: 0.99      # P(better than the concurrent controls)
        futility: 0.25
        min_outcomes: 40   # readings of the arm and its controls, before it is judged
        max_outcomes: 220  # and at which it makes room
        available: {E: 15}
        safety: {use: safety, endpoint: toxicity, prior: *flat, limit: 0.25, threshold: 0.9}
      randomisation:
        use: adaptive_randomisation
        endpoint: response
        prior: *flat
        burn_in: 20
        control_share: 0.33
  fixed_ratio: {patients: 600, allocation: *first, looks: *looks, rule: *platform}
