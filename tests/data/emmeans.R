# Make emmeans.json, in this folder: Rscript emmeans.R
library(emmeans)
births <- read.csv("../../skbr/datasets/birth_weight.csv")
births$race <- factor(births$race, c("white", "black", "other"))
control <- glm.control(epsilon = 1e-14)

compare <- function(formula, specs, at = list()) {
  fit <- glm(formula, binomial, births, control = control)
  pairs <- contrast(emmeans(fit, specs, at = at, nesting = NULL), "revpairwise")
  plain <- summary(pairs, infer = TRUE, adjust = "none", type = "response")
  list(estimate = plain$odds.ratio, lower = plain$asymp.LCL, upper = plain$asymp.UCL,
       p_value = plain$p.value, p_holm = summary(pairs, adjust = "holm")$p.value)
}

results <- list(
  pairs = compare(low ~ lwt + race * smoke, ~ race | smoke),
  spline = compare(low ~ splines::bs(lwt, df = 3) * smoke, ~ smoke | lwt, list(lwt = c(110, 140))),
  # No mother has both hypertension and uterine irritability.
  empty = compare(low ~ race + ht * ui, ~ ht | ui)
)
results$source <- paste("emmeans", packageVersion("emmeans"))
jsonlite::write_json(results, "emmeans.json", digits = 12, na = "null")
