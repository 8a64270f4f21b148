# Writes links.json: fits by clm and brglm2 under each link, in the order of `params_`.
# Run from the top of the repository: Rscript tests/data/links.R
suppressMessages({library(brglm2); library(ordinal); library(jsonlite)})

read_table <- function(name) read.csv(sprintf("skbr/datasets/%s.csv", name), check.names = FALSE)
fits <- list()
keep <- function(...) fits[[length(fits) + 1]] <<- list(...)

# R's binomial has no loglog, which is the cloglog of the other class.
endometrial <- read_table("endometrial")
types <- c(mean = "AS_mean", median = "AS_median", jeffreys = "MPL_Jeffreys")
for (link in c("probit", "cloglog", "loglog", "cauchit")) for (method in names(types)) {
  sign <- if (link == "loglog") -1 else 1
  endometrial$event <- if (sign > 0) endometrial$HG else 1 - endometrial$HG
  family <- binomial(if (sign > 0) link else "cloglog")
  fit <- try(suppressWarnings(glm(event ~ NV + PI + EH, family, endometrial, method = "brglmFit",
                                  type = types[[method]], epsilon = 1e-12, maxit = 5000)), silent = TRUE)
  if (inherits(fit, "try-error") || !fit$converged || max(abs(coef(fit))) > 1e3) next
  keep(data = "endometrial", link = link, bias_reduction = method,
       params = sign * unname(coef(fit)), errors = unname(sqrt(diag(vcov(fit)))))
}

for (name in c("wine_bitterness", "stem_cell")) {
  table <- read_table(name)
  k <- if (name == "stem_cell") 4 else 5
  p <- ncol(table) - k
  long <- data.frame(table[rep(seq_len(nrow(table)), k), 1:p, drop = FALSE],
                     y = ordered(rep(1:k, each = nrow(table))), n = c(as.matrix(table[, -(1:p)])))
  long <- long[long$n > 0, ]
  for (link in c("logit", "probit", "cloglog", "loglog", "cauchit")) {
    fit <- clm(reformulate(names(long)[1:p], "y"), data = long, weights = n, link = link,
               control = list(gradTol = 1e-10, relTol = 1e-10))
    # clm interpolates its limits from a grid, which is made fine here.
    limits <- confint(profile(fit, alpha = 0.04, nsteps = 200, max.steps = 2000, step.warn = 0))
    keep(data = name, link = link, bias_reduction = "none", params = unname(coef(fit)),
         log_likelihood = c(logLik(fit)), limits = unname(limits))
  }
}

versions <- sapply(c("brglm2", "ordinal"), function(name) as.character(packageVersion(name)), simplify = FALSE)
lines <- sapply(fits, toJSON, auto_unbox = TRUE, digits = I(12))
writeLines(c(sprintf('{"versions": %s, "fits": [', toJSON(versions, auto_unbox = TRUE)),
             paste(lines, collapse = ",\n"), "]}"), "tests/data/links.json")
