# A survival trial that was sized for too large an effect. Halfway there, the sponsor raises the
# events to what a hazard ratio of 0.75 needs, and adds the patients who will give them by month 72.
# It sees only pooled data, so the final test keeps its level.
format: 1
name: Blinded re-estimation
arms: [control, treatment]

operations:
  accrual: {rate: 25}

truths:
  no_effect: {use: exponential, hazard: 0.0207}
  target: {use: exponential, hazard: 0.0207, hazard_ratio: 0.75}

designs:
  resized:
    patients: 400
    looks:
      - name: review
        events: 140
        by: sponsor
        rule: {use: blinded_size, effect: 0.75, power: 0.9, by: 72, max_patients: 1200}
      - {name: final, events: 280}
    rule: &test {use: group_sequential, alpha: 0.05, two_sided: true}

  fixed:
    patients: 400
    looks: [{name: final, events: 280}]
    rule: *test
