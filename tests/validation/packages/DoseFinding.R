# Rewrites DoseFinding.json.
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))
suppressMessages(library(DoseFinding))

mct_power <- function(given) {
  doses <- given$doses
  candidates <- Mods(linear = NULL, emax = 12, sigEmax = c(40, 3), quadratic = -0.007, doses = doses)
  truths <- Mods(
    linear = NULL, emax = 12, sigEmax = c(40, 3), quadratic = -0.007, exponential = 45,
    logistic = c(45, 11), betaMod = c(1.1, 0.9),
    doses = doses, maxEff = given$largest, addArgs = list(scal = 120)
  )
  power <- powMCT(
    optContr(candidates, w = given$patients),
    alpha = 0.025, altModels = truths, n = given$patients, sigma = 1,
    control = mvtnorm.control(maxpts = 1e6, abseps = 1e-5)
  )
  list(outputs = list(power = unname(power)))
}

regenerate("DoseFinding", mct_power = mct_power)
