# Rscript mice.R M INPUT OUTPUT REACH: M imputations by mice of each wide table in INPUT.
# Unless REACH is NA, it has normal and logistic regressions on the visits at most so far away.
# OUTPUT gets each imputation as it finishes, so that a run which is stopped shows how far it came.
arguments <- commandArgs(trailingOnly = TRUE)

settings <- function(wide, reach) {
  # A binary column that is recorded only when it changes mirrors the one before, and would be dropped.
  given <- list(data = wide, m = 1, printFlag = FALSE, remove.collinear = FALSE)
  if (is.na(reach)) return(given)
  visit <- suppressWarnings(as.integer(sub(".*_", "", names(wide))))
  predictors <- mice::make.predictorMatrix(wide)
  predictors[which(abs(outer(visit, visit, "-")) > reach)] <- 0
  is_binary <- grepl("^(symptoms|treated)_", names(wide))
  given$data[is_binary] <- lapply(wide[is_binary], factor)
  c(given, list(predictorMatrix = predictors, defaultMethod = c("norm", "logreg", "polyreg", "polr")))
}

tables <- read.csv(arguments[2], check.names = FALSE)
for (rows in split(tables, tables$replicate)) {
  set.seed(rows$replicate[1])
  given <- settings(rows[!names(rows) %in% c("replicate", "id")], strtoi(arguments[4]))
  for (k in seq_len(as.integer(arguments[1]))) {
    found <- mice::complete(suppressWarnings(do.call(mice::mice, given)))
    is_new <- !file.exists(arguments[3])
    found <- cbind(rows[c("replicate", "id")], imputation = k, found)
    write.table(found, arguments[3], append = !is_new, sep = ",", row.names = FALSE, col.names = is_new)
  }
}
