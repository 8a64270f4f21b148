# Writes peers.json: fits by brglm2 and VGAM to skbr's data sets, in the order of `params_`.
# Run from the top of the repository: Rscript tests/data/peers.R
suppressMessages({library(brglm2); library(VGAM); library(jsonlite)})

read_table <- function(name) read.csv(sprintf("skbr/datasets/%s.csv", name), check.names = FALSE)
strict <- list(epsilon = 1e-12, maxit = 2000)
types <- c(mean = "AS_mean", median = "AS_median", none = "ML")
fits <- list()
keep <- function(data, peer, model, options, params, covariance, order = seq_along(params)) {
  fits[[length(fits) + 1]] <<- list(
    data = data, peer = peer, model = model, options = options,
    params = unname(params[order]), errors = unname(sqrt(diag(covariance))[order]))
}

endometrial <- read_table("endometrial")
binary <- function(formula, ...) {
  fit <- glm(formula, binomial, endometrial, method = "brglmFit", epsilon = 1e-12, maxit = 2000, ...)
  stopifnot(fit$converged)
  fit
}
for (method in c("mean", "median")) {
  fit <- binary(HG ~ NV + PI + EH, type = types[[method]])
  keep("endometrial", "brglmFit", "logistic", list(bias_reduction = method), coef(fit), vcov(fit))
  fit <- binary(HG ~ 0 + NV + PI + EH, type = types[[method]])
  keep("endometrial", "brglmFit", "logistic", list(bias_reduction = method, fit_intercept = FALSE),
       coef(fit), vcov(fit))
  fit <- binary(HG ~ NV + PI + EH + offset(sin(PI)), type = types[[method]])
  keep("endometrial_offset", "brglmFit", "logistic", list(bias_reduction = method), coef(fit), vcov(fit))
}
for (power in c(0.2, 0.5, 1, 2)) {
  fit <- binary(HG ~ NV + PI + EH, type = "MPL_Jeffreys", a = power)
  keep("endometrial", "brglmFit", "logistic", list(bias_reduction = "jeffreys", jeffreys_power = power),
       coef(fit), vcov(fit))
}

for (name in c("wine_bitterness", "stem_cell", "alligators")) {
  table <- read_table(name)
  k <- if (name == "stem_cell") 4 else 5
  p <- ncol(table) - k
  features <- names(table)[1:p]
  counts <- as.matrix(table[, -(1:p)])
  long <- cbind(table[rep(seq_len(nrow(table)), k), 1:p],
                y = ordered(rep(1:k, each = nrow(table))), n = c(counts))
  formula <- reformulate(features, "y")
  separated <- name == "wine_bitterness"
  by_logit <- c(t(matrix(seq_len((p + 1) * (k - 1)), p + 1)))

  for (method in names(types)) {
    if (method == "none" && separated) next
    fit <- brmultinom(formula, long, weights = n, type = types[[method]], control = c(strict, type = types[[method]]))
    stopifnot(fit$converged)
    keep(name, "brmultinom", "logistic", list(bias_reduction = method), c(t(coef(fit))), vcov(fit), by_logit)
  }
  if (name == "alligators") next

  # bracl's median fits solve the equations of another parameterisation, so they are left out.
  for (method in c("mean", "none")) for (parallel in c(TRUE, FALSE)) {
    if (method == "none" && separated && !parallel) next
    fit <- bracl(formula, long, weights = n, parallel = parallel, type = types[[method]],
                 control = c(strict, type = types[[method]]))
    stopifnot(fit$converged)
    keep(name, "bracl", "ordinal", list(bias_reduction = method, parallel = parallel), coef(fit), vcov(fit))
  }
  for (parallel in list(TRUE, FALSE, features[1])) {
    if (separated && isFALSE(parallel)) next
    constraint <- if (is.character(parallel)) as.formula(sprintf("TRUE ~ %s - 1", parallel)) else parallel
    fit <- vglm(reformulate(features, "counts"), acat(parallel = constraint), table, epsilon = 1e-10)
    # Refit from the solution, since vglm takes its covariance from the step before the last.
    fit <- vglm(reformulate(features, "counts"), acat(parallel = constraint), table, coefstart = coef(fit))
    keep(name, "acat", "ordinal", list(bias_reduction = "none", parallel = parallel, odds_of = "higher"),
         coef(fit), vcov(fit))
  }
}

versions <- sapply(c("brglm2", "VGAM"), function(name) as.character(packageVersion(name)), simplify = FALSE)
lines <- sapply(fits, toJSON, auto_unbox = TRUE, digits = I(12))
writeLines(c(sprintf('{"versions": %s, "fits": [', toJSON(versions, auto_unbox = TRUE)),
             paste(lines, collapse = ",\n"), "]}"), "tests/data/peers.json")
