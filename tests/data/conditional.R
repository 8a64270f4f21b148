# Make conditional.json, in this folder: Rscript conditional.R
library(survival)
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
describe <- function(fit) {
  list(params = unname(coef(fit)), errors = unname(sqrt(diag(vcov(fit)))),
       log_likelihood = fit$loglik[2])
}

women <- read.csv("../../skbr/datasets/infertility.csv")
infertility <- clogit(case ~ spontaneous + induced + strata(stratum), women, control = control)

set.seed(1)
random <- lapply(list(rep(6, 15), c(3, 9, 20, 41), 120), function(sizes) {
  groups <- rep(seq_along(sizes), sizes)
  n <- length(groups)
  X <- round(cbind(rnorm(n), rbinom(n, 1, 0.4), 50 + 10 * rnorm(n)), 2)
  shift <- round(rnorm(n, sd = 0.5), 2)
  y <- rbinom(n, 1, plogis(X[, 1] - X[, 2] + shift + rnorm(length(sizes))[groups]))
  fit <- clogit(y ~ X + offset(shift) + strata(groups), method = "exact", control = control)
  c(list(X = X, y = y, groups = groups, offset = shift), describe(fit))
})

jsonlite::write_json(list(
  source = paste0(R.version.string, ", survival ", packageVersion("survival")),
  infertility = describe(infertility), random = random
), "conditional.json", digits = 12, auto_unbox = TRUE)
