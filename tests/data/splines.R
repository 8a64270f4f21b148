# Make splines.json, in this folder: Rscript splines.R
x <- c(0.3, 0.5, 0.5, 0.5, 0.6, 0.7, 0.7, 0.9, 1.1, 1.4, 2, 3.4, 6.4, 14, 28)
new <- c(-1, 0.5, 1, 5, 40)
bases <- list(
  "ns(x, df=1)" = splines::ns(x, df = 1),
  "ns(x, df=3)" = splines::ns(x, df = 3),
  "ns(x, knots=[5, 1], lower_bound=0.5, upper_bound=20)" =
    splines::ns(x, knots = c(1, 5), Boundary.knots = c(0.5, 20))
)
values <- lapply(bases, function(basis) matrix(predict(basis, new), length(new)))
jsonlite::write_json(list(x = x, new = new, values = values), "splines.json", digits = 12)
