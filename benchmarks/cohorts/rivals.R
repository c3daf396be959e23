# Rscript rivals.R METHOD M SEED INPUT OUTPUT: M completed copies of INPUT, one below another.
# Columns whose names start with "f" are factors. z is the treatment, and y the outcome.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
m <- as.integer(arguments[2])
set.seed(as.integer(arguments[3]))
data <- read.csv(arguments[4])
factors <- startsWith(names(data), "f")
data[factors] <- lapply(data[factors], factor)

by_mice <- function(rows, ...) {
  fit <- suppressWarnings(mice::mice(rows, m = m, printFlag = FALSE, ...))
  lapply(seq_len(m), function(k) mice::complete(fit, k))
}

by_arm <- function() {
  arms <- lapply(split(data, data$z), by_mice)
  lapply(seq_len(m), function(k) {
    completed <- data
    for (arm in names(arms)) completed[data$z == arm, ] <- arms[[arm]][[k]]
    completed
  })
}

by_smcfcs <- function(formula) {
  methods <- ifelse(colSums(is.na(data)) > 0, "norm", "")
  capture.output(fit <- suppressWarnings(smcfcs::smcfcs(data, "lm", formula, methods, m = m)))
  fit$impDatasets
}

completed <- switch(method,
  mice = by_mice(data),
  cart = by_mice(data, method = "cart"),
  by_arm = by_arm(),
  smcfcs = by_smcfcs(arguments[6])
)
write.csv(do.call(rbind, completed), arguments[5], row.names = FALSE)
