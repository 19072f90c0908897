# For improve_study.py. Two forms:
#
#     Rscript improve_rivals.R PACKAGE NAME       prints a data set
#     Rscript improve_rivals.R FILE               prints mgcv's out-of-fold predictions
#
# The file's first column is the response, and its last two are the fold and the repeat.

given <- commandArgs(TRUE)
if (length(given) == 2) {
  data(list = given[2], package = given[1])
  write.csv(get(given[2]), row.names = FALSE)
  quit()
}
suppressMessages(library(mgcv))
everything <- read.csv(given[1], stringsAsFactors = TRUE)
predictors <- setdiff(names(everything)[-1], c("fold", "set"))

predicted <- function(rows, fitted) {
  # A smooth has at most ten functions, and fewer if its values or the rows are few.
  room <- min(10, floor(0.7 * nrow(fitted) / length(predictors)))
  term <- function(name) {
    k <- if (is.numeric(fitted[[name]])) min(room, length(unique(fitted[[name]])) - 1) else 0
    if (k < 3) name else sprintf("s(%s, k = %d)", name, k)
  }
  model <- reformulate(sapply(predictors, term), names(everything)[1])
  fit <- gam(model, data = fitted, method = "REML", drop.unused.levels = FALSE)
  predict(fit, rows)
}

mgcv <- numeric(nrow(everything))
for (set in unique(everything$set)) for (fold in unique(everything$fold)) {
  is_out <- everything$set == set & everything$fold == fold
  mgcv[is_out] <- predicted(everything[is_out, ], everything[everything$set == set & !is_out, ])
}
write.csv(data.frame(mgcv), row.names = FALSE)
