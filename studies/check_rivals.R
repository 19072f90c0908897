# DHARMa's tests, and a test of mgcv's smooths, for each data set in a file from check_study.py.
suppressMessages({
  library(DHARMa)
  library(mgcv)
})
arguments <- commandArgs(TRUE)
everything <- read.csv(arguments[1])
kind <- arguments[2]
# DHARMa refits from the model's own call and frame, so these must not lean on our variables.
family <- if (kind == "bernoulli") "binomial" else kind
everything$failures <- everything$trials - everything$y
left <- if (kind == "binomial") "cbind(y, failures)" else "y"

p_of <- function(test, simulated) suppressWarnings(test(simulated, plot = FALSE)$p.value)

tests <- function(data) {
  line <- as.formula(paste(left, "~ a + b"))
  model <- if (kind == "gaussian") lm(line, data) else eval(bquote(glm(.(line), .(family), .(data))))
  simulated <- simulateResiduals(model)
  p <- sapply(c(testUniformity, testDispersion, testOutliers, testQuantiles), p_of, simulated)
  usual <- length(p) * min(p, na.rm = TRUE) # a quantile regression may fail
  if (kind %in% c("poisson", "binomial")) {
    refitted <- simulateResiduals(model, refit = TRUE)
    stopifnot(sd(refitted$refittedFixedEffects[1, ]) > 0)
    p[2] <- p_of(testDispersion, refitted)
  }
  if (kind == "poisson") p <- c(p, p_of(testZeroInflation, simulated))
  bends <- "~ a + b + s(a, k = 6, m = c(2, 0)) + s(b, k = 6, m = c(2, 0)) + ti(a, b, k = 3)"
  smooth <- summary(gam(as.formula(paste(left, bends)), family, data, method = "REML"))$s.pv
  refits <- length(p) * min(p, na.rm = TRUE)
  c(DHARMa = usual, "DHARMa with refits" = refits, mgcv = 3 * min(smooth))
}

found <- parallel::mclapply(split(everything, everything$set), tests, mc.cores = 2)
stopifnot(sapply(found, is.numeric))
write.csv(do.call(rbind, found), row.names = FALSE)
