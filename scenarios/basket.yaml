# A basket trial of one drug in four tumour types, without a control. Each basket is claimed, or
# closed for futility, by itself. The designs differ only in how much the baskets borrow.
#
# Each threshold gives a 10% chance of any false claim when no basket responds. To find them again:
#   trialsim calibrate basket.yaml --tune 'designs.*.rule.success.1' --error 0.1 --truth none_work
format: 1
name: Basket trial with borrowing
arms: [drug]
strata: {lung: 0.25, colon: 0.25, breast: 0.25, thyroid: 0.25}

operations:
  accrual: {rate: 5}              # candidates; those of a closed basket are turned away
  reporting_lag: 7 days

endpoints:
  response: {at: 2}

truths:
  none_work: &inactive {use: binary, endpoint: response, probability: 0.15}
  all_work: &active {<<: *inactive, probability: 0.35}
  one_works:
    use: subgroups
    models: {lung: *active, colon: *inactive, breast: *inactive, thyroid: *inactive}
  one_fails:
    use: subgroups
    models: {lung: *active, colon: *active, breast: *active, thyroid: *inactive}

designs:
  exnex: &design                  # a basket may stand apart from the others
    patients: 76                  # at which pooling, whose error moves in steps, comes near 10%
    looks: [{readings: 40}, {readings: 76}]
    rule: &rule
      use: posterior
      subgroups: all
      against: 0.15
      estimates: true
      futility: [0.2]
      success: [null, 0.9473]
      model: {use: exnex, across: subgroups, mean: -1.73, sd: 2, tau_scale: 1}   # in log odds

  hierarchical:
    <<: *design
    rule:
      <<: *rule
      success: [null, 0.9163]
      model: {use: hierarchical, across: subgroups, mean: -1.73, sd: 2, tau_scale: 1}

  pooled:
    <<: *design
    rule:
      <<: *rule
      success: [null, 0.86]
      model: {use: hierarchical, across: subgroups, mean: -1.73, sd: 2, tau_scale: 0}

  no_borrowing:
    <<: *design
    rule:
      <<: *rule
      success: [null, 0.958]
      model: null
      prior: {successes: 0.3, failures: 1.7}
