# Rewrites clinfun.json.
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))

simon <- function(given) {
  found <- clinfun::ph2simon(given$p0, given$p1, given$alpha, given$beta, given$max_patients)$out
  told <- function(row) {
    errors <- clinfun::oc.twostage.bdry(given$p0, given$p1, row[1], row[2], row[3], row[4])
    names <- c("r1", "n1", "r", "n", "expected_patients", "early_stop", "alpha", "power")
    setNames(as.list(c(row[1:6], errors[1:2])), names)
  }
  list(outputs = list(optimal = told(found[which.min(found[, 5]), ]), minimax = told(found[1, ])))
}

regenerate("clinfun", simon = simon)
