# A scenario to start from. `trialsim check` says back what it means; `trialsim run` simulates it.
# Bare times are months and bare rates are per month; `6 weeks` and `3 per year` work too.
format: 1
name: My trial
arms: [control, treatment]        # the first is the control
# start: 2027-01-01               # turns months into calendar dates

# How the world moves. Leave a delay out and it is zero, which gives the textbook's results.
operations:
  sites:                          # or, for one pool of patients: accrual: {rate: 20}
    - count: 50
      rate: {draw: gamma, mean: 0.4, cv: 0.7}           # candidates a month; sites differ
      opens: {draw: lognormal, median: 6, sigma: 0.5}
  # screening: {failure: 25%, takes: 28 days}
  dropout: {probability: 5%, by: 12}
  reporting_lag: 8 days
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days}   # each from the step before
  # costs: {patient: 50000, site: 20000, site_month: 2000}

# What is really so. Every design meets every truth, on the same simulated patients.
truths:
  no_effect: {use: exponential, median: 12}
  target: {use: exponential, median: 12, hazard_ratio: 0.7}
  # A drawn effect turns power into assurance:
  # belief: {use: exponential, median: 12, hazard_ratio: {draw: lognormal, median: 0.8, sigma: 0.15}}

# What we do.
designs:
  frequentist:
    patients: 450
    allocation: {control: 1, treatment: 1}
    looks: [{events: 165}, {events: 330}]
    rule: {use: group_sequential, alpha: 0.025, spending: obrien_fleming, futility_z: [0]}
  bayesian:
    # title: Bayesian rule        # a design or a truth may have a title and a description
    target_error: 0.025           # the report judges its error by this, since it has no alpha
    patients: 450
    looks: [{events: 165}, {events: 330}]
    rule:
      use: posterior              # of a hazard ratio below 1
      prior: {events: 1, exposure: 17 months}   # on each arm's hazard; the unit is required
      success: [0.998, 0.976]     # one for each look
      futility: [0.5]             # interim looks only
