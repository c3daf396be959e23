# Rscript mice.R M INPUT OUTPUT: M imputations by mice, at its defaults, of each wide table in INPUT.
# OUTPUT gets each imputation as it finishes, so that a run which is stopped shows how far it came.
arguments <- commandArgs(trailingOnly = TRUE)
tables <- read.csv(arguments[2], check.names = FALSE)
for (rows in split(tables, tables$replicate)) {
  set.seed(rows$replicate[1])
  wide <- rows[!names(rows) %in% c("replicate", "id")]
  for (k in seq_len(as.integer(arguments[1]))) {
    found <- mice::complete(suppressWarnings(mice::mice(wide, m = 1, printFlag = FALSE)))
    is_new <- !file.exists(arguments[3])
    found <- cbind(rows[c("replicate", "id")], imputation = k, found)
    write.table(found, arguments[3], append = !is_new, sep = ",", row.names = FALSE, col.names = is_new)
  }
}
