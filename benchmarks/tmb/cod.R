# Fit cod.cpp by Laplace's method from SAM's usual starting values, with standard errors.
# Run it in a folder that holds cod.cpp and data.json. It prints the median CPU seconds of three fits,
# without the compile, and the negative log likelihood.
library(TMB)
invisible(compile("cod.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("cod"))
data <- jsonlite::fromJSON("data.json")
states <- matrix(0, data$A, data$Y)
start <- list(
  log_f_sd = c(-0.7, -0.7), correlation = 1, log_recruitment_sd = -0.35, log_survival_sd = -0.35,
  log_sd = rep(-0.35, data$S), log_q = rep(-5, data$Q), log_multiplier = rep(0, data$K),
  log_f = states, log_n = states
)
fits <- replicate(3, {
  seconds <- system.time({
    model <- MakeADFun(data, start, random = c("log_f", "log_n"), DLL = "cod", silent = TRUE)
    best <- nlminb(model$par, model$fn, model$gr, control = list(eval.max = 2000, iter.max = 1000))
    stopifnot(sdreport(model)$pdHess)
  })
  c(seconds[["user.self"]] + seconds[["sys.self"]], best$objective)
})
cat("\n", apply(fits, 1, median), "\n")
