# Writes from_r.json: Rscript from_r.R. The cohort is simulated, and test_against_r.py rebuilds it.
library(cmprsk)
i <- 1:150
d <- data.frame(time = (i * 37) %% 23, event = c(0, 1, 2, 1, 3, 0, 1)[(i * i + i %/% 4) %% 7 + 1], group = i %% 3, x = sin(i))
d$time <- ifelse(d$group == 2, d$time %/% 2, d$time)
d$entry <- ifelse(i %% 4 == 0, d$time %/% 2, 0)
d$start <- ifelse(d$entry == 0, -1, d$entry)
times <- c(0, 3, 10, 20)
states <- summary(survfit(Surv(time, factor(event)) ~ 1, d), times)
late <- summary(survfit(Surv(start, time, factor(event)) ~ 1, d, id = i), times)
alive <- summary(survfit(Surv(start, time, event > 0) ~ 1, d, conf.type = "log-log"), times)
# crr looks just before each time by shrinking it, which fails at 0. A shift changes nothing else.
model <- crr(d$time + 1, d$event, cbind(d$x, d$group == 1, d$group == 2), failcode = 2, gtol = 1e-12)
hazards <- coxph(Surv(start, time, event == 1) ~ x + strata(group), d)
ranks <- coxph(Surv(start, time, event == 1) ~ factor(group), d, ties = "exact")
d$id <- i
d$year <- 1995 + (i * 7) %% 26
d$rare <- as.numeric(d$event == 1 & d$time == 2)
errors <- function(fit) cbind(coef(fit), sqrt(diag(vcov(fit))))
trends <- function(fit, transform, ...) cox.zph(fit, transform, ...)$table[, "chisq"]
both <- lapply(c("efron", "breslow"), function(ties)
  coxph(Surv(start, time, event == 1) ~ x + factor(id %% 4) + strata(group), d, ties = ties, eps = 1e-11))
shifted <- coxph(Surv(time + 1, event == 1) ~ x + factor(group), d)
years <- coxph(Surv(time, event == 1) ~ rare + year + I(year^2), d, eps = 1e-11)
long <- finegray(Surv(start, time, factor(event)) ~ strata(group) + ., d, id = id, etype = "1")
long$group <- d$group[long$id]
weighted <- lapply(c("efron", "breslow"), function(ties)
  coxph(Surv(fgstart, fgstop, fgstatus) ~ x + rare + strata(group), long, weights = fgwt, cluster = id, ties = ties))
found <- list(
  incidence = states$pstate[, -1], incidence_se = states$std.err[, -1], late_incidence = late$pstate[, -1],
  late_survival = cbind(alive$surv, alive$lower, alive$upper),
  gray = cuminc(d$time, d$event, d$group)$Tests[, "stat"],
  log_rank = survdiff(Surv(time, event == 1) ~ group, d)$chisq, late_log_rank = ranks$score,
  fine_gray = cbind(model$coef, sqrt(diag(model$var))), fine_gray_risk = tail(predict(model, c(0.5, 1, 0))[, 2], 1),
  late_cox = c(coef(hazards), sqrt(vcov(hazards))),
  efron = errors(both[[1]]), breslow = errors(both[[2]]), years = errors(years),
  zph_rank = trends(both[[1]], "rank", terms = FALSE), zph_km = trends(both[[2]], "km", terms = FALSE),
  zph_terms = trends(both[[1]], "identity"), zph_log = trends(shifted, "log"),
  late_fine_gray_efron = errors(weighted[[1]]), late_fine_gray = errors(weighted[[2]]),
  late_fine_gray_risk = 1 - summary(survfit(weighted[[1]], data.frame(x = 0.5, rare = 0, group = 0:2)), 7)$surv
)
lines <- sapply(names(found), function(name) sprintf(' "%s": [%s]', name, toString(signif(c(t(found[[name]])), 10))))
cat("{\n", paste(lines, collapse = ",\n"), "\n}\n", sep = "", file = "from_r.json")
