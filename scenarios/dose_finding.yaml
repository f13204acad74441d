# Placebo and five doses, read at three visits, with up to two doses taken into phase III. It is in
# the spirit of AWARD-5. The inputs are plausible, and come from no real trial.
format: 1
name: Seamless dose finding on repeated visits
arms: [placebo, 0.5 mg, 1 mg, 2 mg, 4 mg, 8 mg]
doses: [0, 0.5, 1, 2, 4, 8]

operations:
  sites:
    - {count: 40, rate: &site_rate {draw: gamma, mean: 0.5, shape: 2}, opens: {draw: uniform, low: 0, high: 6}}
    - {count: 40, rate: *site_rate, opens: {draw: uniform, low: 1, high: 5}, stage: phase3}
  dropout: {probability: 0.12, by: 26 weeks}
  reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}

endpoints:
  toxicity: {at: 12 weeks, better: lower, if_lost: missing}

truths:
  flat:
    - &improvement
      use: repeated
      endpoint: improvement
      visits: [4 weeks, 12 weeks, 26 weeks]
      mean: [0.10, 0.15, 0.20]
      sd: [0.6, 0.9, 1.0]
      correlation: [[1, 0.6, 0.5], [0.6, 1, 0.8], [0.5, 0.8, 1]]
      onset: [0.4, 0.8, 1]        # the share of a dose's effect that each visit shows
    - &toxicity
      use: binary
      endpoint: toxicity
      probability: {placebo: 0.05, 0.5 mg: 0.05, 1 mg: 0.06, 2 mg: 0.08, 4 mg: 0.14, 8 mg: 0.35}
  emax:
    models:
      - {<<: *improvement, difference: &emax {curve: emax, ed50: 1, times: 0.55}}
      - *toxicity
    right_arms: [2 mg, 4 mg]      # 8 mg works best, and is too toxic
  umbrella:
    - {<<: *improvement, difference: {0.5 mg: 0.20, 1 mg: 0.45, 2 mg: 0.45, 4 mg: 0.20, 8 mg: 0}}
    - *toxicity
  fading:                         # an early effect that is gone by week 26
    - {<<: *improvement, difference: *emax, onset: [0.4, 0.8, 0]}
    - *toxicity

designs:
  full:
    randomisation: simple
    allocation: &start {placebo: 25, 0.5 mg: 15, 1 mg: 15, 2 mg: 15, 4 mg: 15, 8 mg: 15}
    stages:
      - name: phase2
        patients: 320
        when_full: continue
        looks:
          - &first
            patients: 160
            rule:
              - &futility         # stop if no dose is likely enough to add 0.2
                use: posterior
                endpoint: improvement
                model: &ndlm {use: ndlm, tau: [0.1, 0.2, 0.4, 0.8], control: {mean: 0, sd: 1}}
                margin: 0.2
                futility: 0.05
                drops: false
              - &allocation
                use: adaptive_randomisation
                endpoint: improvement
                model: *ndlm
                penalty: &penalty {toxicity: {weight: 1, prior: {successes: 0.5, failures: 4.5}}}
                by: leader
                exponent: 1
                control_share: 0.25
                base_share: 0.05
                burn_in: 1
          - &second {patients: 240, rule: [{<<: *futility, futility: 0.10}, *allocation]}
          - name: selection
            patients: 320
            rule: &choice
              - {<<: *futility, futility: 0.25}
              - &selection
                use: select_dose
                endpoint: improvement
                model: *ndlm
                by: utility
                penalty: *penalty
                also_keep: {share: 0.6, probability: 0.6}
      - &phase3
        name: phase3
        patients: 300             # with those randomised while the DSMB deliberates
        allocation: &equal {placebo: 1, 0.5 mg: 1, 1 mg: 1, 2 mg: 1, 4 mg: 1, 8 mg: 1}
        looks: [{name: final, wait: 26 weeks, after: accrual_closes}]
        # Phase II is tested in the cohorts within which its allocation was set in advance.
        rule: {use: closed_test, endpoint: improvement, weights: [0.4, 0.6], cohorts: [160, 80, 80]}

  plain:                          # completers alone, no dose-response model, and a fixed allocation
    randomisation: simple
    allocation: *start
    analysis: {improvement: {visits: last}}
    stages:
      - name: phase2
        patients: 320
        when_full: continue
        rule: {<<: *futility, model: &independent {use: independent, sd: 1}, futility: [0.20, 0.35]}
        looks:
          - {patients: 160}
          - {patients: 240}
          - name: selection
            patients: 320
            rule:
              - {<<: *futility, model: *independent, futility: 0.65}
              - {<<: *selection, model: *independent}
      - *phase3

  separate:                       # two trials: phase II is read in full, and phase III stands alone
    randomisation: simple
    allocation: *start
    stages:
      - name: phase2
        patients: 320
        when_full: pause
        looks:
          - *first
          - *second
          - {name: selection, wait: 26 weeks, after: accrual_closes, rule: *choice}
      - name: phase3
        patients: 420
        white_space: 6
        analyse: stage
        allocation: *equal
        looks: [{name: final, wait: 26 weeks, after: accrual_closes}]
        rule: {use: closed_test, endpoint: improvement, intersection: sidak}
