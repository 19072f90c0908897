# One-sided p-values of the usual tests, for each data set in a file from dependence_study.py.
suppressMessages(library(DHARMa))
everything <- read.csv(commandArgs(TRUE)[1])

tests <- function(data) {
  model <- lm(y ~ x, data)
  simulated <- simulateResiduals(model)
  if ("day" %in% names(data)) {
    theirs <- testTemporalAutocorrelation(simulated, data$day, alternative = "greater", plot = FALSE)
    return(c("Durbin-Watson" = lmtest::dwtest(model)$p.value, DHARMa = theirs$p.value))
  }
  weights <- 1 / as.matrix(dist(data[c("east", "north")]))
  diag(weights) <- 0
  moran <- ape::Moran.I(residuals(model), weights, alternative = "greater")
  theirs <- testSpatialAutocorrelation(simulated, data$east, data$north, alternative = "greater", plot = FALSE)
  c("Moran's I" = moran$p.value, DHARMa = theirs$p.value)
}

write.csv(do.call(rbind, lapply(split(everything, everything$set), tests)), row.names = FALSE)
