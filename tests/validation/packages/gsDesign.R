# Rewrites gsDesign.json.
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))
suppressMessages(library(gsDesign))

spending <- function(name, parameter) {
  if (is.numeric(name)) {
    return(list(sfPoints, name / max(name)))
  }
  functions <- list(
    obrien_fleming = sfLDOF, pocock = sfLDPocock, hwang_shih_decani = sfHSD, kim_demets = sfPower
  )
  list(functions[[name]], parameter %||% 0)
}

designed <- function(given, ...) {
  upper <- spending(given[["spending"]], given[["parameter"]])
  lower <- spending(given[["beta_spending"]] %||% "pocock", given[["beta_parameter"]])
  type <- if (is.null(given[["beta_spending"]])) 1 else if (isTRUE(given$binding)) 3 else 4
  gsDesign(
    k = length(given$information), test.type = type, alpha = given$alpha, beta = given[["beta"]],
    timing = given$information / max(given$information), sfu = upper[[1]], sfupar = upper[[2]],
    sfl = lower[[1]], sflpar = lower[[2]], usTime = given$spending_time,
    lsTime = given$spending_time, r = 80, tol = if (type == 1) 1e-10 else 1e-8, ...
  )
}

design <- function(given) {
  found <- designed(given)
  interims <- seq_len(found$k - 1)
  list(outputs = list(
    efficacy = by_look(found$upper$bound),
    futility = by_look(found$lower$bound[interims] %||% rep(NA, found$k - 1)),
    spent = cumsum(found$upper$spend), power_by_look = found$upper$prob[, 2],
    inflation = max(found$n.I)
  ))
}

conditional_power <- function(given) {
  information <- given$events * given$ratio / (1 + given$ratio)^2
  planned <- list(information = information, alpha = 0.025, beta = 0.2, spending = "obrien_fleming")
  found <- designed(planned, n.I = information, maxn.IPlan = max(information))
  effects <- c(-log(given$hazard_ratio), given$z / sqrt(information[given$look]), 0)
  later <- gsCP(found, theta = effects, i = given$look, zi = given$z, r = 80)$upper$prob
  list(outputs = list(
    efficacy = found$upper$bound, assumed = sum(later[, 1]), next_look = later[1, 1],
    observed = sum(later[, 2]), no_effect = sum(later[, 3])
  ))
}

regenerate("gsDesign", design = design, conditional_power = conditional_power)
