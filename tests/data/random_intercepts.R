# Writes random_intercepts.json: Rscript random_intercepts.R, from this folder.
library(lme4)
library(ordinal)

tight <- clmm.control(gradTol = 1e-7, innerCtrl = "noWarn")
wine_fits <- lapply(c("logit", "probit", "cloglog", "loglog"), function(link) {
  fit <- clmm(rating ~ temp + contact + (1 | judge), data = wine, link = link, nAGQ = 25,
              control = tight)
  list(link = link, params = unname(coef(fit)), errors = unname(sqrt(diag(vcov(fit))))[1:6],
       sd = fit$ST$judge[1], log_likelihood = as.numeric(logLik(fit)))
})

# The herds' counts become a weighted row of cases and a weighted row of the rest.
herd_fits <- lapply(c("logit", "probit", "cloglog"), function(link) {
  fit <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial(link),
               nAGQ = 25, control = glmerControl("bobyqa", tolPwrss = 1e-12))
  list(link = link, params = unname(fixef(fit)), errors = unname(sqrt(diag(vcov(fit)))),
       sd = unname(getME(fit, "theta")))
})

jsonlite::write_json(list(
  versions = paste("lme4", packageVersion("lme4"), "and ordinal", packageVersion("ordinal")),
  wine = list(temp = wine$temp, contact = wine$contact, rating = as.integer(wine$rating),
              judge = as.integer(wine$judge), fits = wine_fits),
  herds = list(herd = as.integer(cbpp$herd), period = as.integer(cbpp$period),
               cases = cbpp$incidence, size = cbpp$size, fits = herd_fits)
), "random_intercepts.json", digits = 10, auto_unbox = TRUE)
