# For real_data_study.py: export one data set, and score every subset of a formula's terms.
#
#     Rscript real_data.R FOLDER PACKAGE NAME ROWS FORMULA FAMILY LINK WEIGHTS
#
# ROWS is an R expression in d, the data set. It writes rows.csv, levels.csv and scores.csv.

given <- as.list(commandArgs(trailingOnly = TRUE))
names(given) <- c("folder", "package", "name", "rows", "formula", "family", "link", "weights")
write <- function(table, name) write.csv(table, file.path(given$folder, name), row.names = FALSE)

data(list = given$name, package = given$package)
rows <- as.data.frame(eval(parse(text = given$rows), list(d = get(given$name))))
model <- terms(as.formula(given$formula), data = rows)
used <- names(rows) %in% c(all.vars(formula(model)), given$weights)
rows <- droplevels(na.omit(rows[used]))
write(rows, "rows.csv")
levels <- lapply(Filter(is.factor, rows), levels)
write(data.frame(column = rep(names(levels), lengths(levels)), level = as.character(unlist(levels))),
      "levels.csv")

frame <- model.frame(model, rows)
design <- model.matrix(model, frame)
y <- model.response(frame)
trials <- if (is.matrix(y)) rowSums(y) else rep(1, nrow(rows))
y <- if (is.matrix(y)) y[, 1] else if (is.factor(y)) as.numeric(y) - 1 else as.numeric(y)
offset <- if (is.null(model.offset(frame))) 0 * y else model.offset(frame)
root <- if (nzchar(given$weights)) sqrt(rows[[given$weights]]) else 1

leverage <- function(qr) rowSums(qr.Q(qr)[, seq_len(qr$rank), drop = FALSE]^2)
# A row that alone fixes a coefficient cannot be left out, so no model is scored on it.
is_scored <- leverage(qr(design)) < 1 - 1e-8

# Each of these gives the number of parameters, the greatest log likelihood, and each row's
# leave-one-out log density.
least_squares <- function(x) {
  fit <- lm.fit(root * x, root * y)
  spare <- pmax(1 - leverage(fit$qr), 1e-12)
  rss <- sum(fit$residuals^2)
  df <- length(y) - fit$rank - 1
  scale <- sqrt((rss - fit$residuals^2 / spare) / df / spare)
  list(size = fit$rank + 1,
       peak = sum(dnorm(fit$residuals, 0, sqrt(rss / length(y)), log = TRUE) + log(root)),
       left_out = dt(fit$residuals / spare / scale, df, log = TRUE) - log(scale / root))
}

# A left-out row gets one Newton step, and a refit if that step is large. As in Firth's method, a
# refit adds half of each row's leverage to its count, or separation would make the score infinite.
# The negative binomial's and the gamma's shape stay at the whole fit's.
generalised <- function(x) {
  name <- given$family
  shape <- if (name == "negative_binomial") MASS::glm.nb(y ~ 0 + x + offset(offset))$theta
  family <- switch(name, poisson = poisson(), gamma = Gamma(given$link),
                   negative_binomial = MASS::negative.binomial(shape), binomial(given$link))
  density <- function(mean, shape) switch(name,
    poisson = dpois(y, mean, log = TRUE),
    negative_binomial = dnbinom(y, shape, mu = mean, log = TRUE),
    gamma = dgamma(y, shape, shape / mean, log = TRUE),
    dbinom(y, trials, mean, log = TRUE))
  climb <- function(kept, added = 0) {
    size <- trials + if (family$family == "binomial") added else 0
    glm.fit(x[kept, , drop = FALSE], ((y + added / 2) / size)[kept], size[kept],
            offset = offset[kept], family = family, control = list(maxit = 100))
  }
  fit <- climb(TRUE)
  if (name == "gamma") {
    profile <- function(log_shape) sum(density(fit$fitted.values, exp(log_shape)))
    shape <- exp(optimize(profile, c(-5, 15), maximum = TRUE)$maximum)
  }
  share <- leverage(qr(sqrt(fit$weights) * x))
  step <- share / pmax(1 - share, 1e-12) * fit$residuals
  eta <- fit$linear.predictors - step
  for (row in which(is_scored & abs(step) > 0.25)) {
    refit <- climb(-row, if (name == "gamma") 0 else share)
    eta[row] <- offset[row] + sum(x[row, ] * refit$coefficients, na.rm = TRUE)
  }
  list(size = fit$rank + length(shape), peak = sum(density(fit$fitted.values, shape)),
       left_out = density(family$linkinv(eta), shape))
}

# An interaction comes with every term that it contains.
labels <- attr(model, "term.labels")
parts <- attr(model, "factors") > 0
contains <- crossprod(parts, !parts) == 0
subsets <- matrix(FALSE, 1, length(labels))
for (term in seq_along(labels)) {
  needed <- setdiff(which(contains[, term]), term)
  larger <- subsets[rowSums(!subsets[, needed, drop = FALSE]) == 0, , drop = FALSE]
  larger[, term] <- TRUE
  subsets <- rbind(subsets, larger)
}

scores <- apply(subsets, 1, function(has) {
  x <- design[, attr(design, "assign") %in% c(0, which(has)), drop = FALSE]
  found <- suppressWarnings(if (given$family == "gaussian") least_squares(x) else generalised(x))
  c(aic = 2 * (found$size - found$peak), loo = -2 * sum(found$left_out[is_scored]))
})
terms <- apply(subsets, 1, function(has) paste(labels[has], collapse = ";"))
write(data.frame(terms, t(scores)), "scores.csv")
