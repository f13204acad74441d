# A global oncology program that chooses between two doses, files early on response, and confirms on
# PFS by central review and on OS. docs/tutorials/global-program.md works through it. The inputs are made up.
format: 1
name: Dose optimisation, seamless or separate
start: 2027-01-01
arms: [control, low, high]

operations:
  sites:
    - {region: US, count: 40, rate: {draw: gamma, mean: 0.2, cv: 0.7}, opens: {draw: lognormal, median: 4, sigma: 0.4}}
    - {region: EU, count: 50, rate: {draw: gamma, mean: 0.2, cv: 0.7}, opens: {draw: lognormal, median: 8, sigma: 0.4}}
    - {region: Asia, count: 30, rate: {draw: gamma, mean: 0.5, cv: 0.7}, opens: {draw: lognormal, median: 10, sigma: 0.4}}
  regions:
    US: {minimum: 25%}
    Asia: {cap: 30%}
  dropout: {probability: 0.05, by: 12}
  scans: {every: 6 weeks, window: 7 days, missed: 0.05}
  reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
  costs: {patient: 120000, site: 40000, site_month: 2000, month: 300000}

endpoints:
  toxicity: {better: lower, at: 12 weeks, if_lost: keep}
  # Deaths are dated as progressions are, and scans go on until the centre has called one too.
  # Without either, a large effect on OS would fake one on PFS.
  pfs: {noise: 0.15, death_at: next_scan}
  pfs_central: {reviews: pfs, noise: 0.15, lag: 4 weeks, scans_stop: false}

truths:
  no_effect:
    - &efficacy
      use: pfs_os
      pfs_median: 5
      os_median: 12
      kendall: 0.5
      response: 0.15
      response_at: 12 weeks
      response_correlation: 0.4
    - &toxicity
      use: binary
      endpoint: toxicity
      probability: {control: 0.15, low: 0.2, high: 0.35}
      correlated_with: response
      correlation: 0.2
  response_only:
    - {<<: *efficacy, response: &responses {control: 0.15, low: 0.38, high: 0.40}}
    - *toxicity
  plateau:  # the high dose adds toxicity and little else
    models:
      - {<<: *efficacy, response: *responses, pfs_hazard_ratio: 0.6, os_hazard_ratio: 0.72}
      - *toxicity
    right_arms: [low]
  belief:  # what the team thinks: a drug that delays progression probably prolongs life too
    models:
      - <<: *efficacy
        response: *responses
        pfs_hazard_ratio: {name: pfs, draw: lognormal, median: 0.68, sigma: 0.2}
        os_hazard_ratio: {name: os, draw: lognormal, median: 0.8, sigma: 0.15}
      - *toxicity
    correlations: {pfs: {os: 0.7}}
    right_arms: [low]

value:
  currency: USD
  discount_rate: 10%
  peak_sales: {endpoint: os, effects: [0.6, 0.85], sales: [700e6, 400e6]}
  time_to_peak: 4 years
  exclusivity_ends: 2041-01-01
  filings:
    accelerated: {needs: response, takes: 10, approval: 70%, market: 40%, withdrawn_after: 12}
    full: {needs: os, takes: 12, approval: 90%}

designs:
  seamless:
    requires: [os]
    randomisation: stratified
    stages:
      - name: phase2
        patients: 120
        when_full: continue
        looks: [{name: selection, readings: 120, endpoint: response}]
        rule: &choose
          use: select_arms
          utility: {response: 100, toxicity: -40}
          at_most: {toxicity: 0.45}
          futility: 0
      - name: phase3
        patients: 585
        looks:
          - {name: accelerated, readings: 200, endpoint: response, stages: [phase3]}
          - {name: pfs, events: 310, endpoint: pfs_central, stages: [phase3]}
          - {name: final, events: 350, endpoint: os, stages: [phase3]}
        rule:
          use: closed_test
          endpoints:
            response: {share: 0.2, passes_to: {pfs_central: 1}, looks: [accelerated], weights: [80, 200]}
            pfs_central: {share: 0.2, passes_to: {os: 1}, looks: [pfs], follow_up: {events: 150}, weights: [100, 310]}
            os: {share: 0.6, passes_to: {pfs_central: 1}, looks: [pfs, final], follow_up: {events: 120}, weights: [80, 200, 150]}

  separate:
    requires: [os]
    randomisation: stratified
    stages:
      - name: phase2
        patients: 120
        looks: [{name: selection, readings: 120, endpoint: response}]
        rule: *choose
      - name: phase3
        patients: 470
        white_space: 9
        analyse: stage
        looks:
          - {name: accelerated, readings: 210, endpoint: response}
          - {name: pfs, events: 300, endpoint: pfs_central}
          - {name: final, events: 340, endpoint: os}
        rule:
          use: closed_test
          endpoints:
            response: {share: 0.2, passes_to: {pfs_central: 1}, looks: [accelerated]}
            pfs_central: {share: 0.2, passes_to: {os: 1}, looks: [pfs]}
            os: {share: 0.6, passes_to: {pfs_central: 1}, looks: [pfs, final], weights: [185, 155]}
