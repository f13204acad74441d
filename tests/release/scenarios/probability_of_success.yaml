# A sponsor's probability of success, revised by two outside reports and by the news that the trial
# has passed its interim (Rufibach, Jordan and Abt, Journal of Biopharmaceutical Statistics
# 2016;26:191). The patients, their hazard and the months of the reports are our own choices.
# `trialsim check` prints the probabilities. After `trialsim run --out DIR`, `trialsim report DIR`
# draws them over calendar time, and the prior after each update.
format: 1
name: Probability of success through a trial's life
arms: [control, treatment]

operations:
  accrual: {over: 2 years}

designs:
  published:
    patients: 4000
    looks: &looks [{events: 800}, {events: 1600}]
    # Two-sided levels of 0.001 and 0.049, and futility at a hazard ratio above 1.025.
    rule: &test {use: logrank, success: [3.290527, 1.968592], futility: [-0.349206]}
    observers:                    # each knows the bounds above, and nothing of the arms' results
      - name: normal
        use: probability_of_success
        prior: &normal {hazard_ratio: 0.85, sd: 0.11}
        evidence: &evidence
          - {name: substudy 1, month: 10, hazard_ratio: 0.396, se: 0.837}
          - {name: both substudies, month: 20, hazard_ratio: 0.287, se: 0.658, supersedes: substudy 1}
      - name: flat
        use: probability_of_success
        prior: &flat {hazard_ratio: 0.866, width: 0.21, height: 2.48}
        evidence: *evidence
  with_futility:                  # the DSMB, which sees the estimate, also stops below 20%
    patients: 4000
    looks: *looks
    rule:
      - *test
      - {name: dsmb, use: probability_of_success, prior: *normal, evidence: *evidence, disclosed: true, futility: 0.2}

truths:
  # Each trial draws its effect from the sponsor's belief as it stands before the interim.
  normal_belief:
    use: exponential
    hazard: 0.15 per year
    hazard_ratio: {draw: belief, prior: *normal, evidence: *evidence}
  flat_belief:
    use: exponential
    hazard: 0.15 per year
    hazard_ratio: {draw: belief, prior: *flat, evidence: *evidence}
