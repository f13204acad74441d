format: 1
name: Simon's two-stage design
# The optimal design to tell a response rate of 30% from 10%, with alpha 0.05 and power 0.8,
# from trialsim.stats.simon_designs(0.1, 0.3). What does it cost to keep enrolling meanwhile?
arms: [treatment]
endpoints:
  response: {at: 12 weeks}
operations:
  accrual: {rate: 2}
  dsmb: {lock: 14 days}
truths:
  inactive: {use: binary, probability: 0.1}
  active: {use: binary, probability: 0.3}
designs:
  pause:                                # the textbook: wait for the first ten to be read
    stages:
      - {name: first, patients: 10, when_full: pause, looks: [{readings: 10}]}
      - {name: second, patients: 19, looks: [{readings: 29}]}
    rule: {use: simon, p0: 0.1, p1: 0.3, r1: 1, r: 5}   # stop at 1 or fewer; succeed above 5
  keep_enrolling:                       # the same errors, sooner, with more patients exposed
    patients: 29
    looks: [{readings: 10}, {readings: 29}]
    rule: {use: simon, p0: 0.1, p1: 0.3, r1: 1, r: 5}
