# Rscript rivals.R CASE M INPUT OUTPUT: for each cohort in INPUT, M imputations of x1 by each rival.
# Only x1 has gaps, and its regression is fitted where it is observed, so further iterations of mice
# would draw from the same distribution as the first.
arguments <- commandArgs(trailingOnly = TRUE)
m <- as.integer(arguments[2])
cohorts <- read.csv(arguments[3], stringsAsFactors = TRUE)

imputed <- function(rows, ...) {
  as.matrix(mice::mice(rows, m = m, maxit = 1, printFlag = FALSE, ...)$imp$x1)
}

by_arm <- function(rows) {
  each <- do.call(rbind, lapply(split(rows[names(rows) != "z"], rows$z), imputed))
  each[rownames(rows)[is.na(rows$x1)], ]
}

# A passive term must not predict its own source, so it is y times the dose that informs x1.
with_products <- function(rows) {
  rows <- transform(rows, x1z = x1 * z, yz = y * z)
  method <- replace(mice::make.method(rows), "x1z", "~ I(x1 * z)")
  predictors <- mice::make.predictorMatrix(rows)
  predictors["x1", "x1z"] <- 0
  imputed(rows, method = method, predictorMatrix = predictors)
}

rivals <- list(
  arms = list("mice" = imputed, "mice by arm" = by_arm),
  dose = list("mice" = imputed, "mice with products" = with_products)
)[[arguments[1]]]

found <- lapply(split(cohorts, cohorts$replicate), function(rows) {
  set.seed(rows$replicate[1])
  do.call(rbind, lapply(names(rivals), function(method) {
    data.frame(replicate = rows$replicate[1], method, unname(rivals[[method]](rows[-1])))
  }))
})
write.csv(do.call(rbind, found), arguments[4], row.names = FALSE)
