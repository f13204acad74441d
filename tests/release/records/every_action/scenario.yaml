format: 1
name: Every action
arms: [control, a, b, c]
strata: {low: 0.5, high: 0.5}
operations:
  accrual: {rate: 10}
  dsmb: {lock: 14 days, meeting: 7 days}
truths:
  flat: {use: exponential, median: 8}
designs:
  amended:
    patients: 160
    allocation: {control: 1, a: 1, b: 1}
    looks: [{month: 6}, {month: 9}, {month: 27}, {events: 90}]
    rule: {use: every_action}
