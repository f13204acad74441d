format: 1
name: Non-inferiority, with beta spending
# A new antibiotic must show a cure rate less than 10 points below the control's.
arms: [control, treatment]
endpoints:
  cure: {at: 4 weeks}
operations:
  accrual: {rate: 30}
truths:
  at_the_margin: {use: binary, endpoint: cure, probability: 0.8, difference: -0.1}
  equal: {use: binary, endpoint: cure, probability: 0.8}
designs:
  one_look:
    patients: 680
    looks: [{readings: 680}]
    rule: {use: group_sequential, margin: -0.1}   # treatment minus control, so below 0
  three_looks:                          # 6% larger, for the same power of 90%
    patients: 720
    looks: [{readings: 240}, {readings: 480}, {readings: 720}]
    rule: {use: group_sequential, margin: -0.1, beta: 0.1}   # non-binding futility spends beta
