# Make outcomes.json, in this folder: Rscript outcomes.R
library(emmeans)
wine <- ordinal::wine
# Estimates and errors for each cell, and for contact averaged over the two temperatures.
outcomes <- function(fit) {
  pick <- function(grid) as.list(summary(grid)[c(attr(summary(grid), "estName"), "SE")])
  list(
    at_least = pick(emmeans(fit, ~ cut | temp * contact, mode = "exc.prob")),
    mean = pick(emmeans(fit, ~ temp * contact, mode = "mean.class")),
    at_least_difference = pick(contrast(emmeans(fit, ~ contact | cut, mode = "exc.prob"), "revpairwise")),
    mean_difference = pick(contrast(emmeans(fit, ~ contact, mode = "mean.class"), "revpairwise"))
  )
}
links <- c("logit", "probit", "cloglog")
results <- lapply(setNames(links, links), function(link) {
  outcomes(ordinal::clm(rating ~ temp + contact, data = wine, link = link, gradTol = 1e-10))
})
results$polr <- outcomes(
  MASS::polr(rating ~ temp + contact, wine, Hess = TRUE, control = list(reltol = 1e-14))
)
# These fits take the observed information, and skbr the expected, so their covariances are kept.
results$covariances <- lapply(setNames(links, links), function(link) {
  unname(vcov(ordinal::clm(rating ~ temp + contact, data = wine, link = link, gradTol = 1e-10)))
})

dose <- 1:5
events <- c(2, 5, 9, 14, 13)
results$bioassay <- lapply(c(logit = "logit", probit = "probit"), function(link) {
  fit <- glm(cbind(events, 20 - events) ~ dose, binomial(link), epsilon = 1e-14)
  list(leverage = hatvalues(fit), residual = residuals(fit, "response"),
       cooks_distance = cooks.distance(fit))
})
results$source <- paste0(
  R.version.string, ", emmeans ", packageVersion("emmeans"), ", ordinal ", packageVersion("ordinal")
)
jsonlite::write_json(results, "outcomes.json", digits = 12)
