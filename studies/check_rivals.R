# DHARMa's tests, and a test of mgcv's smooths, for each data set in a file from check_study.py.
suppressMessages({
  library(DHARMa)
  library(mgcv)
})
arguments <- commandArgs(TRUE)
everything <- read.csv(arguments[1])
kind <- arguments[2]
family <- switch(kind, gaussian = gaussian(), poisson = poisson(), binomial())
left <- if (kind == "binomial") "cbind(y, trials - y)" else "y"

p_of <- function(test, simulated) {
  p <- tryCatch(suppressWarnings(test(simulated, plot = FALSE)$p.value), error = function(e) 1)
  if (length(p) == 1 && is.finite(p)) p else 1
}

tests <- function(data) {
  line <- as.formula(paste(left, "~ a + b"))
  model <- if (kind == "gaussian") lm(line, data) else eval(bquote(glm(.(line), family, .(data))))
  simulated <- simulateResiduals(model)
  p <- sapply(c(testUniformity, testDispersion, testOutliers, testQuantiles), p_of, simulated)
  usual <- length(p) * min(p)
  if (kind %in% c("poisson", "binomial")) {
    p[2] <- p_of(testDispersion, simulateResiduals(model, refit = TRUE))
  }
  if (kind == "poisson") p <- c(p, p_of(testZeroInflation, simulated))
  bends <- "~ a + b + s(a, k = 6, m = c(2, 0)) + s(b, k = 6, m = c(2, 0)) + ti(a, b, k = 3)"
  smooth <- summary(gam(as.formula(paste(left, bends)), family, data, method = "REML"))$s.pv
  c(DHARMa = usual, "DHARMa with refits" = length(p) * min(p), mgcv = 3 * min(smooth))
}

found <- parallel::mclapply(split(everything, everything$set), tests, mc.cores = 2)
write.csv(do.call(rbind, found), row.names = FALSE)
