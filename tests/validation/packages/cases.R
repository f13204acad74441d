# Shared by the scripts here. Each names a function for each kind of case in its own JSON file.
`%||%` <- function(given, otherwise) if (is.null(given)) otherwise else given

regenerate <- function(package, ...) {
  kinds <- list(...)
  file <- file.path(folder, paste0(package, ".json"))
  cases <- jsonlite::fromJSON(file, simplifyDataFrame = FALSE)
  lines <- vapply(cases, function(case) {
    set.seed(1)
    found <- kinds[[case$kind]](case$inputs)
    source <- paste(package, packageDescription(package)$Version)
    made <- c(case[c("id", "kind")], source = source, case["inputs"], found)
    jsonlite::toJSON(made, auto_unbox = TRUE, digits = I(12), na = "null", null = "null")
  }, "")
  writeLines(c("[", paste(lines, collapse = ",\n"), "]"), file)
}

# A list in JSON even with one value, and with null for a bound that stops nobody.
by_look <- function(values) I(ifelse(is.finite(values), values, NA))
