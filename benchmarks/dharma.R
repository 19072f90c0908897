# The seconds that DHARMa takes, warm, to simulate and to run its four default tests.
suppressMessages(library(DHARMa))
data <- read.csv(file("stdin"))
model <- switch(
  commandArgs(TRUE)[1],
  gaussian = lm(y ~ ., data),
  bernoulli = glm(y ~ ., binomial, data),
  poisson = glm(y ~ ., poisson, data),
  negative_binomial = MASS::glm.nb(y ~ ., data),
  gamma = glm(y ~ ., Gamma("log"), data)
)

tests <- function() {
  simulated <- simulateResiduals(model)
  for (test in c(testUniformity, testDispersion, testOutliers, testQuantiles)) {
    suppressWarnings(test(simulated, plot = FALSE))
  }
}

tests()
cat(system.time(tests())[["elapsed"]])
