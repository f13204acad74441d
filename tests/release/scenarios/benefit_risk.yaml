# Dose selection that weighs response against toxicity, then a test of OS.
format: 1
name: Choosing a dose by benefit and risk
arms: [control, low, high]        # doses from low to high

operations:
  accrual: {rate: 20}
  scans: {every: 8 weeks}
  reporting_lag: 7 days
  dsmb: {lock: 28 days, meeting: 14 days}

endpoints:
  toxicity: {better: lower, at: 12 weeks, if_lost: keep}

truths:
  no_effect:
    - &efficacy
      use: pfs_os
      pfs_median: 5
      os_median: 12
      kendall: 0.5
      response: 0.2
      response_at: 12 weeks
      response_correlation: 0.4
    - &toxicity                   # responders have more of it, as with a higher exposure
      use: binary
      endpoint: toxicity
      probability: {control: 0.1, low: 0.15, high: 0.35}
      correlated_with: response
      correlation: 0.3
  plateau:                        # the high dose adds toxicity and little else
    - <<: *efficacy
      response: {control: 0.2, low: 0.4, high: 0.42}
      pfs_hazard_ratio: 0.6
      os_hazard_ratio: 0.7
    - *toxicity
  steep:
    - <<: *efficacy
      response: {control: 0.2, low: 0.25, high: 0.5}
      pfs_hazard_ratio: {low: 0.9, high: 0.55}
      os_hazard_ratio: {low: 0.92, high: 0.68}
    - *toxicity

designs:
  utility:
    stages:
      - &phase2
        name: phase2
        patients: 210
        when_full: continue
        looks: [{readings: 150, endpoint: response}]
        # Four points of response make up for ten of toxicity.
        rule: {use: select_arms, utility: {response: 100, toxicity: -40}, futility: 0}
      - &phase3
        name: phase3
        patients: 400
        looks:
          - endpoint: os
            all:                  # it also waits for the end of phase II's follow-up
              - {events: 250, stages: [phase3]}
              - {events: 150, stages: [phase2], arms: [control, low, high]}
        rule: {use: closed_test, follow_up: {events: 150}, weights: [100, 250]}

  lowest_adequate:
    stages:
      - <<: *phase2
        rule:
          use: select_arms
          scale: effect           # the thresholds are differences in response rate
          prefer: lowest
          within: 0.10            # adequate: at most 10 points behind the best dose...
          futility: 0.05          # ...and at least 5 ahead of the control
          at_most: {toxicity: 0.45}
      - *phase3
