# R's half of survival_against_r.py: Rscript survival_against_r.R cohorts.csv answers.json
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
files <- commandArgs(TRUE)

# The value, or NULL after an error, and whether R said that an estimate may be infinite.
heard <- function(work) {
  infinite <- FALSE
  value <- tryCatch(withCallingHandlers(work, warning = function(w) {
    infinite <<- infinite || grepl("infinite|did not converge", conditionMessage(w))
    invokeRestart("muffleWarning")
  }), error = function(e) NULL)
  list(value = value, infinite = infinite)
}

# coxph on a table with the columns y, stratum, weight and id.
regress <- function(right, d, ties, robust) {
  by <- function(right) {
    model <- as.formula(paste("y ~ strata(stratum) +", right))
    heard(coxph(model, d, weights = weight, id = id, robust = robust, ties = ties, eps = 1e-11, iter.max = 60, x = TRUE))
  }
  fit <- by(right)
  if (is.null(fit$value)) return(list(failed = TRUE))
  estimate <- unname(coef(fit$value))
  se <- unname(sqrt(diag(vcov(fit$value))))
  # On the way to infinity R's running sums lose their digits, and it stops short in the other coefficients.
  # So fit those again, with the infinite ones held at 20.
  wild <- abs(estimate) > 15 & apply(fit$value$x, 2, function(column) all(column %in% 0:1))
  if (fit$infinite && !all(wild)) {
    d$held <- c(fit$value$x[, wild, drop = FALSE] %*% (20 * sign(estimate[wild])))
    d$others <- fit$value$x[, !wild, drop = FALSE]
    rest <- by("others + offset(held)")$value
    estimate[!wild] <- coef(rest)
    se[!wild] <- sqrt(diag(vcov(rest)))
  }
  list(estimate = estimate, se = se, infinite = fit$infinite, model = fit$value)
}

answer <- function(d) {
  late <- any(d$entry > 0)
  d$start <- ifelse(d$entry == 0, -1, d$entry)  # whoever enters at 0 is at risk at 0
  d$id <- seq_len(nrow(d))
  right <- sub("**", "^", d$formula[1], fixed = TRUE)
  left <- function(status) sprintf("Surv(%stime, %s)", if (late) "start, " else "", status)
  found <- list()

  long <- finegray(as.formula(paste(left("factor(event, 0:2)"), "~ strata(stratum) + .")), d, id = id, etype = "1")
  long$stratum <- d$stratum[long$id]
  long$y <- with(long, Surv(fgstart, fgstop, fgstatus))
  long$weight <- long$fgwt
  d$y <- eval(str2lang(left("event == 1")), d)
  d$weight <- 1

  for (ties in c("efron", "breslow")) {
    cox <- regress(right, d, ties, FALSE)
    fit <- cox$model
    # cox.zph cannot invert a matrix with a raw year's square. A change of units changes no test.
    units <- apply(fit$x, 2, sd)
    fit$x[] <- scale(fit$x, TRUE, units)
    fit$coefficients <- fit$coefficients * units
    for (transform in c("rank", "km", "identity", if (all(d$time > 0)) "log"))
      cox[[transform]] <- unname(heard(cox.zph(fit, transform, terms = FALSE))$value$table[, "chisq"])
    cox$terms <- unname(heard(cox.zph(fit, "rank"))$value$table[, "chisq"])
    found[[paste("cox", ties)]] <- cox[names(cox) != "model"]

    if (ties == "efron" || late || length(unique(d$stratum)) > 1) {
      # After a spell with nobody at risk the weights are NaN, and coxph would drop those rows in silence.
      fit <- if (all(is.finite(long$weight))) regress(right, long, ties, TRUE) else list(failed = TRUE)
      found[[paste("finegray", ties)]] <- fit[names(fit) != "model"]
    }
  }

  # crr needs tame columns, times above 0, and ties that are exact.
  x <- scale(model.matrix(as.formula(paste("~", right)), d)[, -1, drop = FALSE], scale = FALSE)
  back <- solve(qr.R(qr(x, tol = 1e-12))) * sqrt(nrow(d))
  times <- aeqSurv(Surv(d$time, d$event > 0))[, 1] + 1
  # It never warns of an infinite estimate, so we see whether the estimate follows the tolerance.
  fits <- lapply(c(1e-8, 1e-12), function(gtol) crr(times, d$event, x %*% back, gtol = gtol, maxiter = 60))
  infinite <- max(abs(back %*% (fits[[1]]$coef - fits[[2]]$coef))) > 1
  fit <- fits[[2 - infinite]]
  variance <- pmax(diag(back %*% fit$var %*% t(back)), 0)
  found$crr <- list(estimate = c(back %*% fit$coef), se = sqrt(variance), infinite = infinite)
  found$gray <- heard(cuminc(times, d$event, d$group)$Tests["1", "stat"])$value

  curve <- survfit(as.formula(paste(left("event > 0"), "~ 1")), d, conf.type = "log-log")
  found$curve <- unclass(curve)[c("time", "n.risk", "surv", "lower", "upper")]
  found$median <- unname(unlist(quantile(curve, 0.5)))
  found$incidence <- survfit(as.formula(paste(left("factor(event, 0:2)"), "~ 1")), d, id = id)$pstate[, 2]
  ranks <- heard(survdiff(Surv(time, event == 1) ~ group, d))$value
  if (!is.null(ranks)) found$log_rank <- c(ranks$chisq, sum(ranks$exp > 0) - 1)
  found
}

cohorts <- read.csv(files[1])
write_json(unname(lapply(split(cohorts, cohorts$cohort), answer)), files[2], digits = NA, na = "null", null = "null")
