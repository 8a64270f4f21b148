# Write binary data sets of R's packages for the prediction benchmark: Rscript binary_sets.R folder
folder <- commandArgs(TRUE)[1]
dir.create(folder, showWarnings = FALSE)
set.seed(1)

write_set <- function(package, name, label, unused = NULL) {
  data(list = name, package = package, envir = environment())
  rows <- droplevels(na.omit(as.data.frame(get(name))))
  rows <- rows[sample(nrow(rows), min(nrow(rows), 2000)), ]
  columns <- rows[setdiff(names(rows), c(label, unused))]
  columns[] <- lapply(columns, function(x) if (is.ordered(x)) as.integer(x) else x)
  table <- cbind(model.matrix(~., columns)[, -1], y = as.integer(factor(rows[[label]])))
  write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

write_set("AER", "HMDA", "deny")
write_set("AER", "SwissLabor", "participation")
write_set("carData", "Arrests", "released")
write_set("carData", "Cowles", "volunteer")
write_set("carData", "Mroz", "lfp")
write_set("kernlab", "musk", "Class")
write_set("kernlab", "spam", "type")
write_set("mlbench", "BreastCancer", "Class", "Id")
write_set("mlbench", "HouseVotes84", "Class")
write_set("mlbench", "Ionosphere", "Class", "V2")
write_set("mlbench", "PimaIndiansDiabetes", "diabetes")
write_set("mlbench", "Sonar", "Class")
write_set("modeldata", "ad_data", "Class")
write_set("modeldata", "attrition", "Attrition")
write_set("modeldata", "cells", "class", "case")
write_set("modeldata", "credit_data", "Status")
write_set("modeldata", "mlc_churn", "churn", "state")
