# ordinal's nominal_test and scale_test, for each data set in a file from families_study.py.
suppressMessages(library(ordinal))
everything <- read.csv(commandArgs(TRUE)[1])

tests <- function(data) {
  data$y <- factor(data$y, ordered = TRUE)
  model <- eval(bquote(clm(y ~ a + b, data = .(data))))
  least <- function(table) 2 * min(table[["Pr(>Chi)"]], 1, na.rm = TRUE)
  suppressWarnings(c(nominal_test = least(nominal_test(model)), scale_test = least(scale_test(model))))
}

write.csv(do.call(rbind, lapply(split(everything, everything$set), tests)), row.names = FALSE)
