# A phase II Go/NoGo trial in lung cancer that borrows its control from three earlier trials
# (Bertsche et al., Statistical Methods in Medical Research 2019;28:1272). Success is a Go.
# `trialsim run` gives its error rates, and `trialsim optimize` the smallest such trial.
# go_nogo_stress.yaml shows what happens when the new control is not like the earlier ones.
format: 1
name: Go/NoGo with historical controls
arms: [control, treatment]

operations:
  accrual: {over: 1 year}

truths:
  no_effect: {use: exponential, endpoint: pfs, hazard: 3 per year}
  target: {use: exponential, endpoint: pfs, hazard: 3 per year, hazard_ratio: 0.75}

designs:
  map:
    patients: 90
    allocation: &two_to_one {control: 1, treatment: 2}
    block_size: 3
    looks: [{events: 68}]
    rule:
      use: go_nogo
      go_margin: 0.86             # Go if P(hazard ratio < 0.86) > 0.5, and otherwise NoGo
      prior:
        control:                  # the published meta-analytic-predictive prior
          - {weight: 0.78, events: 153.75, exposure: 51.86 years}
          - {weight: 0.22, events: 3.12, exposure: 0.89 years}
        treatment: &vague {events: 0.01, exposure: 0.01 years}
  vague:                          # the same trial without borrowing
    patients: 90
    allocation: *two_to_one
    block_size: 3
    looks: [{events: 68}]
    rule: {use: go_nogo, go_margin: 0.86, prior: *vague}
  logrank:                        # one-sided, at 0.2
    patients: 90
    allocation: *two_to_one
    block_size: 3
    looks: [{events: 68}]
    rule: {use: logrank, success: 0.8416}
  f_test:
    patients: 90
    allocation: *two_to_one
    block_size: 3
    looks: [{events: 68}]
    rule: {use: f_test, success: 0.8}

optimize:
  grid:
    # These two move in step: three quarters of the patients have an event.
    - designs.map.patients: {from: 66, to: 108, by: 3}
      designs.map.looks.0.events: [50, 52, 54, 57, 59, 61, 63, 66, 68, 70, 72, 75, 77, 79, 81]
    - designs.map.rule.go_margin: {from: 0.80, to: 0.94, by: 0.01}
  bisect: designs.map.patients    # a larger trial errs less, so four sizes settle it
  minimize: patients@target
  require: [success@no_effect <= 0.2, success@target >= 0.8]
