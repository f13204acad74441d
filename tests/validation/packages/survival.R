# Rewrites survival.json. Given a folder, it also writes there the real trials' data, which are the
# package's and not ours to distribute. Name that folder in TRIALSIM_REFERENCE.
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))
library(survival)

lung <- lung[!is.na(lung$ph.ecog), ]
trials <- list(
  veteran = with(veteran, data.frame(time, event = status, arm = trt - 1, stratum = celltype)),
  lung = with(lung, data.frame(time, event = status - 1, arm = sex - 1, stratum = ph.ecog)),
  aml = with(aml, data.frame(time, event = status, arm = as.integer(x == "Maintained")))
)

dated <- function(id, arm, entry_date, days, event) {
  data.frame(id, arm, entry_date, end_date = entry_date + days, event)
}
failures <- merge(udca1, udca[c("id", "entry.dt")])
with_dates <- list(
  cgd = with(cgd0, dated(
    id, treat, as.Date(sprintf("%06d", random), "%m%d%y"),
    ifelse(is.na(etime1), futime, etime1), as.integer(!is.na(etime1))
  )),
  udca = with(failures, dated(id, trt, entry.dt, futime, status))
)

if (length(place <- commandArgs(trailingOnly = TRUE))) {
  for (kind in c("open", "dated")) {
    dir.create(into <- file.path(place, "data", kind), recursive = TRUE, showWarnings = FALSE)
    tables <- if (kind == "open") trials else with_dates
    for (name in names(tables)) {
      write.csv(tables[[name]], file.path(into, paste0(name, ".csv")), row.names = FALSE)
    }
  }
}

real_trial <- function(given) {
  data <- trials[[given$trial]]
  model <- if (given$stratified) Surv(time, event) ~ arm + strata(stratum) else Surv(time, event) ~ arm
  z <- function(rho) {
    test <- survdiff(model, data, rho = rho)
    sum(matrix(test$exp - test$obs, 2)[2, ]) / sqrt(test$var[2, 2])
  }
  fit <- coxph(model, data, control = coxph.control(eps = 1e-11))
  found <- list(
    "log-rank Z" = z(0), "Z with rho = 1" = z(1),
    "log hazard ratio" = unname(coef(fit)), "its error" = sqrt(vcov(fit)[1, 1])
  )
  for (arm in if (!given$stratified) 0:1) {
    curve <- function(type) survfit(Surv(time, event) ~ 1, data[data$arm == arm, ], conf.type = type)
    own <- list(median = unname(quantile(curve("log"), 0.5)$quantile))
    for (type in c("log", "log-log", "plain")) {
      limits <- quantile(curve(type), 0.5)
      own[paste(c("lower,", "upper,"), type)] <- c(limits$lower, limits$upper)
    }
    at <- summary(curve("log"), times = given$landmark)
    mean <- summary(curve("log"), rmean = given$tau)$table
    own[c("survival", "its error")] <- c(at$surv, at$std.err)
    own[c("restricted mean", "the mean's error")] <- mean[c("rmean", "se(rmean)")]
    found[paste0("arm ", arm, ": ", names(own))] <- own
  }
  list(outputs = found)
}

regenerate("survival", real_trial = real_trial)
