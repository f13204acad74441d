# The phase II trial of go_nogo.yaml, with its historical control, now leads to a phase III trial.
# One program says Go on the published margin, and the other if phase III is likely to succeed.
# `trialsim compare` sets them against each other, and against starting phase III without a phase II.
format: 1
name: A phase II Go on the assurance of phase III
arms: [control, treatment]

operations:
  accrual: {rate: 7.5}
  costs: {patient: 50000, month: 100000}

truths:
  no_effect: {use: exponential, endpoint: pfs, hazard: 3 per year}
  target: {use: exponential, endpoint: pfs, hazard: 3 per year, hazard_ratio: 0.75}
  portfolio:                      # each program has its own drug
    use: exponential
    endpoint: pfs
    hazard: 3 per year
    hazard_ratio: {draw: belief, prior: {hazard_ratio: 0.9, sd: 0.2}}

designs:
  assurance:
    stages:
      - &phase2
        name: phase2
        patients: 90
        allocation: {control: 1, treatment: 2}
        looks: [{events: 68}]
        rule:
          use: assurance
          go: 0.6                 # it reads phase III's looks and bounds from the next stage
          prior: &prior
            control:              # the published meta-analytic-predictive prior
              - {weight: 0.78, events: 153.75, exposure: 51.86 years}
              - {weight: 0.22, events: 3.12, exposure: 0.89 years}
            treatment: {events: 0.01, exposure: 0.01 years}
      - &phase3
        name: phase3
        patients: 640
        allocation: {control: 1, treatment: 1}
        analyse: stage
        white_space: 6
        operations: {accrual: {rate: 30}}
        looks: [{events: 260}, {events: 520}]
        rule: {use: group_sequential, alpha: 0.025, futility_z: [0]}
  margin:
    stages:
      - {<<: *phase2, rule: {use: go_nogo, go_margin: 0.86, prior: *prior}}
      - *phase3
  phase3_alone:
    stages:
      - {<<: *phase3, white_space: 0}
