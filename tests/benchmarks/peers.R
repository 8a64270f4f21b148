# Fits each data set in a JSON file with default settings, and writes estimates and seconds.
# Usage: Rscript peers.R peer repeats input.json output.json
suppressMessages({library(brglm2); library(VGAM); library(ordinal); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
peers <- list(
  mean = function(X, y) glm(y ~ X, binomial, method = "brglmFit", type = "AS_mean"),
  median = function(X, y) glm(y ~ X, binomial, method = "brglmFit", type = "AS_median"),
  bracl_parallel = function(X, y) bracl(ordered(y) ~ ., data.frame(X, y), parallel = TRUE),
  bracl = function(X, y) bracl(ordered(y) ~ ., data.frame(X, y), parallel = FALSE),
  clm = function(X, y) clm(ordered(y) ~ X),
  acat = function(X, y) vglm(ordered(y) ~ X, acat(parallel = TRUE, reverse = TRUE)))

results <- lapply(fromJSON(arguments[3], simplifyDataFrame = FALSE), function(case) {
  seconds <- Inf
  for (i in seq_len(as.integer(arguments[2]))) {
    start <- Sys.time()
    params <- tryCatch(suppressWarnings(coef(peers[[arguments[1]]](case$X, case$y))),
                       error = function(e) NULL)
    seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
  }
  list(params = I(as.numeric(params)), seconds = seconds)
})
write_json(results, arguments[4], auto_unbox = TRUE, digits = I(17), na = "null")
