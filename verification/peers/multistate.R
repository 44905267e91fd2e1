# Fits multistate.cpp by Laplace's approximation. tmb_laplace.py runs it, in a folder that holds
# the template and study.json; the results go to fit.json. With any argument, it only prints the
# seconds that the ML fit took.
library(TMB)
compile("multistate.cpp", flags = "-O1", framework = "TMBad")
dyn.load(dynlib("multistate"))
study <- jsonlite::fromJSON("study.json")

steps <- length(study$trapped)
seen <- matrix(-1L, max(study$animal) + 1, steps)
seen[cbind(study$animal, study$step) + 1] <- study$adult
history <- apply(seen, 1, paste, collapse = " ")
seen <- seen[!duplicated(history), ]
phase <- factor(study$phase, study$phases)
cells <- expand.grid(stage = factor(c("juvenile", "adult"), c("juvenile", "adult")), phase = phase)
data <- list(
  seen = seen, first = max.col(seen >= 0, "first") - 1, last = max.col(seen >= 0, "last") - 1,
  animals = as.vector(table(history)[unique(history)]), trapped = study$trapped,
  by_stage_and_phase = model.matrix(~ stage * phase, cells), by_phase = model.matrix(~phase),
  mixture = as.integer(study$mixture)
)
terms <- list(
  survival = colnames(data$by_stage_and_phase), maturation = colnames(data$by_phase),
  recapture = colnames(data$by_stage_and_phase), visitors = c("juvenile", "adult"),
  catchable = c("juvenile", "adult"), log_distance = "(Intercept)"
)
start <- lapply(terms, function(names) numeric(length(names)))
start <- c(start, list(log_sd = numeric(3), effects = matrix(0, steps, 3)))
unused <- if (!study$mixture) c("visitors", "catchable", "log_distance")
fixed <- setdiff(names(terms), unused)
labels <- unlist(lapply(fixed, function(name) paste(name, terms[[name]])))

model <- function(start, random = NULL, held = NULL) {
  map <- lapply(start[c(unused, held)], function(values) factor(values * NA))
  MakeADFun(data, start, map, random = random, DLL = "multistate", silent = TRUE)
}

# `covariance` is a rough one of the parameters; searching in its units saves most iterations.
optimum <- function(object, covariance) {
  root <- t(chol(covariance))
  at <- function(z) object$par + drop(root %*% z)
  found <- nlminb(
    0 * object$par, function(z) object$fn(at(z)), function(z) drop(object$gr(at(z)) %*% root),
    control = list(iter.max = 1000, eval.max = 2000)
  )
  stopifnot(found$convergence == 0)
  report <- sdreport(object, at(found$par))
  stopifnot(report$pdHess)
  list(value = 2 * found$objective, report = report, parameters = as.list(report, "Estimate"))
}

described <- function(fit) {
  table <- summary(fit$report, c("fixed", "random"))
  rows <- function(names, labels) {
    part <- table[rownames(table) %in% names, , drop = FALSE]
    setNames(Map(function(e, se) list(estimate = e, se = se), part[, 1], part[, 2]), labels)
  }
  result <- list(
    neg2_log_lik = fit$value, largest_gradient = max(abs(fit$report$gradient.fixed)),
    coefficients = rows(fixed, labels)
  )
  if ("log_sd" %in% rownames(table)) {
    result$log_sd <- rows("log_sd", names(terms)[1:3])
    result$sd <- lapply(result$log_sd, function(row) exp(row$estimate))
  }
  result
}

began <- proc.time()
plain <- optimum(model(start, held = c("log_sd", "effects")), diag(0.01, length(labels)))
# The effects, held at 0 with an SD of 1, still add their density.
plain$value <- plain$value - 3 * steps * log(2 * pi)
start[fixed] <- plain$parameters[fixed]
start$log_sd[] <- log(0.5)
rough <- as.matrix(Matrix::bdiag(2 * plain$report$cov.fixed, diag(0.03, 3)))
ml <- optimum(model(start, "effects"), rough)
# Processor seconds for the ML fit with its standard errors, without compiling the template.
seconds <- sum((proc.time() - began)[1:2])
if (length(commandArgs(TRUE))) {
  cat("\n", seconds, sep = "")
  quit()
}
reml <- optimum(model(ml$parameters, c(fixed, "effects")), diag(0.03, 3))

fits <- lapply(list(without_effects = plain, ml = ml, reml = reml), described)
versions <- list(R = as.character(getRversion()), TMB = as.character(packageVersion("TMB")))
jsonlite::write_json(c(fits, list(versions = versions)), "fit.json", auto_unbox = TRUE, digits = 6)
