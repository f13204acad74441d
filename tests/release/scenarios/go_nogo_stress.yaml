# The trial of go_nogo.yaml, with its prior derived from the earlier trials themselves, under
# truths in which the new control is not like theirs. Borrowing then raises the false Go rate.
# `trialsim optimize` finds the smallest trial, and its allocation, that holds that rate at 0.2
# for control hazards within 10% of history.
format: 1
name: Go/NoGo when the control drifts
arms: [control, treatment]

operations:
  accrual: {over: 1 year}

designs:
  map:
    patients: 96
    allocation: {control: 1, treatment: 2}
    looks: [{events: 72}]
    rule:
      use: go_nogo
      go_margin: 0.86
      prior:
        control: &map
          history:
            trials:               # or the name of a CSV file with these columns
              - {name: INTEREST, events: 544, exposure: 177 years}
              - {name: ZODIAC, events: 620, exposure: 205 years}
              - {name: REVEL, events: 429, exposure: 155 years}
            tau_scale: 0.7071     # of the half-normal prior on the SD of their log hazards
            # robust: 0.2         # the weight of a vague component
        treatment: {events: 0.01, exposure: 0.01 years}

truths:
  no_effect_low: {use: exponential, endpoint: pfs, hazard: 2.7 per year}
  no_effect: {use: exponential, endpoint: pfs, hazard: 3 per year}
  no_effect_high: {use: exponential, endpoint: pfs, hazard: 3.3 per year}
  target: {use: exponential, endpoint: pfs, hazard: 3 per year, hazard_ratio: 0.75}
  # Each trial draws its own control hazard from the prior.
  drawn_null: {use: exponential, endpoint: pfs, hazard: {draw: prior, of: *map}}
  drawn_target: {use: exponential, endpoint: pfs, hazard: {draw: prior, of: *map}, hazard_ratio: 0.75}
  # The same median with a falling hazard, which the rule takes for a constant one.
  weibull_null: {use: weibull, endpoint: pfs, median: 2.7726, shape: 0.8}
  weibull_target: {use: weibull, endpoint: pfs, median: 2.7726, shape: 0.8, hazard_ratio: 0.75}

optimize:
  grid:
    designs.map.size: {from: 114, to: 198, by: 6}     # events stay in proportion
    designs.map.allocation.treatment: [1, 2, 4]
    designs.map.rule.go_margin: {from: 0.76, to: 0.9, by: 0.005}
  bisect: designs.map.size
  minimize: patients@target
  require: ["success@no_effect* <= 0.2", success@target >= 0.8]
