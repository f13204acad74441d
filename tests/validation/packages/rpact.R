# Rewrites rpact.json. It takes a few minutes.
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))
suppressMessages(library(rpact))

designed <- function(given, make = getDesignGroupSequential) {
  looks <- length(given$information)
  keys <- list(informationRates = given$information / max(given$information), alpha = 0.025)
  keys$beta <- given[["beta"]] %||% 0.2
  keys$alpha <- given$alpha %||% 0.025
  if (looks == 1) {
    return(make(kMax = 1, alpha = keys$alpha, beta = keys$beta))
  }
  types <- c(obrien_fleming = "OF", pocock = "P", hwang_shih_decani = "HSD", kim_demets = "KD")
  alpha <- given[["spending"]] %||% "obrien_fleming"
  keys$typeOfDesign <- if (is.numeric(alpha)) "asUser" else paste0("as", types[[alpha]])
  keys$userAlphaSpending <- if (is.numeric(alpha)) alpha
  keys$gammaA <- given[["parameter"]]
  if (!is.null(beta <- given[["beta_spending"]])) {
    keys$typeBetaSpending <- if (is.numeric(beta)) "bsUser" else paste0("bs", types[[beta]])
    keys$userBetaSpending <- if (is.numeric(beta)) beta
    keys$gammaB <- given[["beta_parameter"]]
  }
  interims <- seq_len(looks - 1)
  keys$efficacyStops <- if (!is.null(given$efficacy_looks)) interims %in% given$efficacy_looks
  keys$futilityStops <- if (!is.null(given$futility_looks)) interims %in% given$futility_looks
  keys$futilityBounds <- given$futility_z
  keys$bindingFutility <- given$binding
  do.call(make, keys)
}

design <- function(given) {
  found <- designed(given)
  sizes <- getDesignCharacteristics(found)
  list(outputs = list(
    efficacy = by_look(found$criticalValues),
    futility = by_look(ifelse(found$futilityBounds > -6, found$futilityBounds, NA)),
    spent = found$alphaSpent, power_by_look = sizes$rejectionProbabilities,
    inflation = sizes$inflationFactor
  ))
}

events <- function(given) {
  found <- getSampleSizeSurvival(
    designed(given),
    hazardRatio = given$hazard_ratio, thetaH0 = given$margin, allocationRatioPlanned = given$ratio
  )
  list(outputs = list(events = max(found$maxNumberOfEvents, found$eventsFixed, na.rm = TRUE)))
}

after_stopping <- function(given) {
  found <- designed(given)
  held <- seq_along(given$z)
  data <- getDataset(cumEvents = 4 * given$information[held], cumLogRanks = given$z)
  stages <- getStageResults(found, data, directionUpper = TRUE)
  interval <- getFinalConfidenceInterval(found, data, directionUpper = TRUE)
  repeated <- getRepeatedConfidenceIntervals(found, data, directionUpper = TRUE, tolerance = 1e-10)
  list(outputs = list(
    efficacy = found$criticalValues, p = getFinalPValue(stages)$pFinal,
    estimate = log(interval$medianUnbiased), interval = log(interval$finalConfidenceInterval),
    repeated_intervals = t(log(repeated[, held, drop = FALSE]))
  ))
}

# Under the names of the columns of trialsim's summary.
chances <- function(found, given) {
  named <- function(name, values) setNames(as.list(values), paste0(name, "_look_", seq_along(values)))
  futility <- if (!is.null(given$futility_z)) named("futility", found$futilityPerStage)
  c(success = found$overallReject, named("success", found$rejectPerStage), futility)
}

simulated <- function(found, given, columns) {
  rows <- getData(found)
  rows$events <- if (!is.null(rows$overallEvents1)) rows$overallEvents1 + rows$overallEvents2
  last <- rows[!duplicated(rows$iterationNumber, fromLast = TRUE), ]
  values <- lapply(columns, function(column) last[[column]])
  list(
    outputs = c(chances(found, given), lapply(values, mean)),
    replicates = given$replicates, spreads = lapply(values, sd)
  )
}

survival <- function(given) {
  resizes <- !is.null(given$max_events)
  given$information <- given$events
  control <- rep(log(2) / given$median, length(given$hazard_ratio))
  keys <- list(
    designed(given, if (resizes) getDesignInverseNormal else getDesignGroupSequential),
    lambda2 = control, lambda1 = control * given$hazard_ratio, directionUpper = FALSE,
    accrualTime = c(0, given$rate_changes_at), accrualIntensity = given$rate,
    maxNumberOfSubjects = given$patients, allocation1 = given$ratio, allocation2 = 1,
    dropoutRate1 = given$dropout, dropoutRate2 = given$dropout, dropoutTime = 12,
    plannedEvents = given$events, maxNumberOfIterations = given$replicates, seed = 1,
    longTimeSimulationAllowed = TRUE
  )
  keys$piecewiseSurvivalTime <- if (length(control) > 1) c(0, given$effect_changes_at)
  if (resizes) {
    keys$conditionalPower <- given$power
    keys$minNumberOfEventsPerStage <- c(NA, diff(given$events))
    keys$maxNumberOfEventsPerStage <- c(NA, given$max_events - given$events[1])
  }
  columns <- list(
    duration = "analysisTime", events = "events", patients = "numberOfSubjects"
  )
  simulated(do.call(getSimulationSurvival, keys), given, columns)
}

rates <- function(given) {
  given$information <- given$readings
  found <- getSimulationRates(
    designed(given),
    pi1 = given$treatment, pi2 = given$control, directionUpper = given$better == "higher",
    plannedSubjects = given$readings, allocationRatioPlanned = given$ratio,
    maxNumberOfIterations = given$replicates, seed = 1
  )
  simulated(found, given, list(patients = "numberOfCumulatedSubjects"))
}

means <- function(given) {
  given$information <- given$readings
  found <- getPowerMeans(
    designed(given),
    alternative = given$difference, stDev = given$sd, normalApproximation = TRUE,
    maxNumberOfSubjects = max(given$readings), allocationRatioPlanned = given$ratio
  )
  list(outputs = c(chances(found, given), patients = found$expectedNumberOfSubjects))
}

multi_arm <- function(given) {
  given$information <- given$sizes
  keys <- list(
    designed(given, getDesignInverseNormal),
    activeArms = length(given$effects), typeOfShape = "userDefined",
    effectMatrix = matrix(given$effects, 1), intersectionTest = "Dunnett",
    typeOfSelection = "best", effectMeasure = "testStatistic", successCriterion = "atLeastOne",
    maxNumberOfIterations = given$replicates, seed = 1
  )
  found <- switch(given$endpoint,
    means = do.call(getSimulationMultiArmMeans, c(keys, list(plannedSubjects = given$sizes))),
    rates = do.call(
      getSimulationMultiArmRates,
      c(keys, list(plannedSubjects = given$sizes, piControl = given$control))
    ),
    survival = do.call(
      getSimulationMultiArmSurvival,
      c(keys, list(plannedEvents = given$sizes, directionUpper = FALSE))
    )
  )
  arms <- seq_along(given$effects)
  list(replicates = given$replicates, outputs = list(
    any = found$rejectAtLeastOne, claimed = colSums(found$rejectedArmsPerStage[, 1, arms]),
    goes_on = found$selectedArms[2, 1, arms], early = found$successPerStage[1, 1]
  ))
}

counts <- function(given) {
  keys <- list(
    designed(given),
    lambda2 = given$rate, theta = given$rate_ratio, overdispersion = given$dispersion,
    maxNumberOfSubjects = sum(given$sizes), directionUpper = FALSE,
    allocationRatioPlanned = given$sizes[2] / given$sizes[1]
  )
  keys$fixedExposureTime <- given$exposure
  keys$accrualTime <- given$accrual
  keys$followUpTime <- given$follow_up
  found <- do.call(getPowerCounts, keys)
  early <- if (length(given$information) > 1) found$rejectPerStage[1]
  list(outputs = list(power = found$overallReject, early = early))
}

regenerate("rpact",
  design = design, events = events, after_stopping = after_stopping, survival = survival,
  resizing = survival, rates = rates, means = means, multi_arm = multi_arm, counts = counts
)
