# Time a peer: Rscript peers.R PEER FILE TREATMENT OUTCOME M SEED,SEED,... [TIME]
# Each line of output has the seconds to impute, the seconds with the scores, and the IPTW estimate.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
data <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")
treatment <- arguments[3]
outcome <- arguments[4]
time <- arguments[7]
confounders <- setdiff(names(data), c(treatment, outcome, time))
suppressMessages(library(survival))
binary <- vapply(data, function(x) anyNA(x) && length(unique(na.omit(x))) == 2, TRUE)
suppressMessages(library(peer, character.only = TRUE))

impute <- list(
  mice = function(m) {
    data[binary] <- lapply(data[binary], factor)
    complete(mice(data, m = m, printFlag = FALSE), "all")
  },
  smcfcs = function(m) {
    method <- ifelse(binary, "logreg", ifelse(vapply(data, anyNA, TRUE), "norm", ""))
    response <- if (is.na(time)) outcome else sprintf("Surv(%s, %s)", time, outcome)
    type <- if (is.na(time)) "logistic" else "coxph"
    model <- paste(response, "~", paste(c(treatment, confounders), collapse = " + "))
    capture.output(fit <- smcfcs(data, type, model, method = unname(method), m = m))
    fit$impDatasets
  }
)[[peer]]

weighted_difference <- function(completed) {
  score <- fitted(glm(reformulate(confounders, treatment), binomial, completed))
  z <- completed[[treatment]]
  y <- completed[[outcome]]
  weighted.mean(y, z / score) - weighted.mean(y, (1 - z) / (1 - score))
}

invisible(lapply(impute(1), weighted_difference))
for (seed in as.integer(strsplit(arguments[6], ",")[[1]])) {
  set.seed(seed)
  imputing <- system.time(sets <- impute(as.integer(arguments[5])))[["elapsed"]]
  scoring <- system.time(estimates <- vapply(sets, weighted_difference, 0))[["elapsed"]]
  cat(imputing, imputing + scoring, mean(estimates), "\n")
}
