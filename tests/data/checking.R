# Make checking.json, in this folder: Rscript checking.R
suppressMessages({library(VGAM); library(brglm2); library(rms)})
set.seed(1)
control <- list(epsilon = 1e-13, maxit = 200)

# A table of counts for three ordered levels, of which the last two are also merged into an event.
table <- expand.grid(dose = 0:4, sex = 0:1)
table$shift <- round(rnorm(10) / 4, 2)
counts <- t(sapply(1:10, function(i) {
  below <- plogis(c(0, 1.4) - 0.3 * table$dose[i] - 0.4 * table$sex[i])
  rmultinom(1, 50 + 3 * i, diff(c(0, below, 1)))
}))
events <- cbind(rowSums(counts[, 2:3]), counts[, 1])
of_glm <- function(fit) c(deviance(fit), sum(residuals(fit, "pearson")^2), df.residual(fit))
of_vglm <- function(family) {
  fit <- vglm(counts ~ dose + sex, family, table, epsilon = 1e-13, maxit = 200)
  c(deviance(fit), sum(residuals(fit, "pearson")^2), df.residual(fit))
}
reduced <- function(type) glm(events ~ dose + sex, binomial, table, method = "brglmFit", type = type, epsilon = 1e-12)
fits <- list(
  logit = of_glm(glm(events ~ dose + sex, binomial, table, control = control)),
  probit = of_glm(glm(events ~ dose + sex, binomial("probit"), table, control = control)),
  offset = of_glm(glm(events ~ dose + sex + offset(shift), binomial, table, control = control)),
  aliased = of_glm(glm(events ~ dose + sex + I(1 - sex), binomial, table)),
  dose_alone = of_glm(glm(events ~ dose, binomial, table, control = control)),
  mean = of_glm(reduced("AS_mean")),
  median = of_glm(reduced("AS_median")),
  multinomial = of_vglm(multinomial),
  adjacent = of_vglm(acat(parallel = TRUE)),
  cumulative = of_vglm(cumulative(parallel = TRUE)),
  partial = of_vglm(cumulative(parallel = FALSE ~ sex))
)

# rms's validate, for two levels and for five. Its Dxy is twice the concordance, less 1.
X <- matrix(round(rnorm(120 * 6), 2), 120)
latent <- X[, 1] + X[, 2] / 2 + rlogis(120)
y <- findInterval(latent, c(-1.5, -0.5, 0.5, 1.5))
validated <- function(fit, rows) {
  table <- unclass(validate(fit, B = 5000))
  list(apparent = table[rows, "index.orig"], optimism = table[rows, "optimism"])
}
jsonlite::write_json(list(
  source = paste0(R.version.string, ", VGAM ", packageVersion("VGAM"), ", brglm2 ",
                  packageVersion("brglm2"), ", rms ", packageVersion("rms")),
  table = as.list(table), counts = counts, fits = fits, X = X, y = y,
  binary = validated(lrm(y > 2 ~ X, x = TRUE, y = TRUE), c("Dxy", "Slope", "Intercept", "B")),
  ordinal = validated(lrm(y ~ X, x = TRUE, y = TRUE), c("Dxy", "Slope", "Intercept"))
), "checking.json", digits = 10)
