format: 1
name: Promising zone
# The trial is sized for a hazard ratio of 0.7. Is it better to add events only when the
# interim look is promising, or to plan them all from the start?
arms: [control, treatment]
operations:
  accrual: {rate: 20}
  dsmb: {lock: 28 days, meeting: 14 days}
truths:
  no_effect: {use: exponential, median: 12}
  modest: {use: exponential, median: 12, hazard_ratio: 0.77}
  target: {use: exponential, median: 12, hazard_ratio: 0.7}
designs:
  small:
    patients: 480
    looks: [{events: 165}, {events: 330}]
    rule: {use: group_sequential, futility_z: [0]}
  promising:
    patients: 480
    looks: [{events: 165}, {events: 330}]
    rule:
      use: promising_zone
      futility_z: [0]
      zone: [0.3, 0.9]                  # conditional power at the observed hazard ratio
      power: 0.9                        # what the added events aim for
      max_events: 495
      max_patients: 720                 # patients grow in proportion to the events
  large:
    patients: 720
    looks: [{events: 248}, {events: 495}]
    rule: {use: group_sequential, futility_z: [0]}
