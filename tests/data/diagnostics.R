# Make diagnostics.json, in this folder: Rscript diagnostics.R
births <- read.csv("../../skbr/datasets/birth_weight.csv")
control <- glm.control(epsilon = 1e-14)
fit <- glm(low ~ lwt + smoke + ht, binomial, births, weights = 1 + ftv %% 2, control = control)
rows <- seq(1, 189, by = 12)

saved <- jsonlite::read_json("imputations.json", simplifyVector = TRUE)
fits <- function(formula) mice::as.mira(lapply(1:10, function(copy) {
  data <- as.data.frame(saved$data)
  data[saved$missing + 1] <- saved$imputed[copy, ]
  glm(formula, binomial, data, control = control)
}))
joint <- mice::D1(fits(y ~ ozone + solar + wind), fits(y ~ ozone))$result

jsonlite::write_json(list(
  source = paste0(R.version.string, ", mice ", packageVersion("mice")),
  leverage = hatvalues(fit)[rows], residual = residuals(fit, "response")[rows],
  cooks_distance = cooks.distance(fit)[rows], d1 = joint[1, 1:4]
), "diagnostics.json", digits = 12)
