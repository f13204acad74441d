# Predicting a lung cancer trial's survival result from tumour shrinkage at week 8: the method of
# French, Polhamus and Gastonguay (2013) with reconstructed inputs. docs/explanation/tumour-size.md says
# where each comes from. The three rules only observe, so every trial runs to its end.
format: 1
name: Predicting survival from tumour size
arms: [control, experimental]
strata: {ecog_0: 0.4, ecog_1: 0.6}

operations:
  accrual: {over: 6}

truths:
  target: &base                   # 40 points more median reduction, and 100 days more survival
    use: tumour_size
    size: 9                       # cm
    shrinkage: {control: 0.0456 per week, experimental: 0.163 per week}
    regrowth: 0.072 per week      # cm
    sd: {size: 0.683, shrinkage: 0.76, regrowth: 0.70}
    measurement_error: 0.08
    assessed_at: 8 weeks
    median: 262.434 days          # exp(5.57), with ECOG 0, the reference size and no reduction
    reference_size: 9
    stratum_effect: {ecog_1: -0.25}
    size_effect: -0.0197
    reduction_effect: 0.90
    sigma: 0.95
  no_effect: {<<: *base, shrinkage: 0.0456 per week}
  shrinkage_only: {<<: *base, median: 323.759 days, reduction_effect: 0}   # exp(5.78)

designs:
  published: &published
    patients: 400
    looks:
      - &first {wait: 8 weeks, after: {patients: 80}}
      - &second {wait: 8 weeks, after: {patients: 280}}
      - &third {wait: 8 weeks, after: {patients: 400}}
      - {month: 15, rule: &final {use: group_sequential, endpoint: os, two_sided: true, alpha: 0.05}}
    observers:
      - &bayes
        name: bayes
        use: tumour_predictive
        two_sided: true
        alpha: 0.05
        success: 0.70
        prior: &prior             # centred on `target`, whichever truth holds
          median: 262.434 days
          reference_size: 9
          stratum_effect: {ecog_1: -0.25}
          size_effect: -0.0197
          reduction_effect: 0.90
          sigma: 0.95
          sd: {median: 0.20, stratum_effect: 0.20, size_effect: 0.02, reduction_effect: 0.40}
          log_sigma_sd: 0.15
      - {name: tumour, use: mean_difference, two_sided: true, success: 0.335}
      - {name: cox, use: cox_wald, two_sided: true, success: 1.40}

  prior_widths:                   # half and twice the prior's standard deviations
    <<: *published
    observers:
      - {<<: *bayes, name: narrow, prior: {<<: *prior, inflation: 0.25}}
      - {<<: *bayes, name: wide, prior: {<<: *prior, inflation: 4}}

  real:                           # with operations that are plausible and come from no real trial
    <<: *published
    operations:
      sites:                      # the published pace, once all are open
        - count: 133
          rate: {draw: gamma, mean: 0.5, shape: 2}
          opens: {draw: uniform, low: 0, high: 6}
      reporting_lag: {draw: gamma, mean: 8 days, shape: 2}
      contacts: {every: 9 weeks, sweep: 7 days}
      dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}
    looks: [*first, *second, *third, {wait: 9, after: accrual_closes, rule: *final}]
