# Writes models_from_r.json: Rscript models_from_r.R, in this folder.
library(survey)
d <- read.csv("../../data/nhanes2.csv")
d$region <- factor(d$region, labels = c("Northeast", "Midwest", "South", "West"))
d$race <- factor(d$race, labels = c("white", "black", "other"))
designs <- list(
  clustered = svydesign(~cluster, strata = ~stratum, weights = ~weight, data = d, nest = TRUE),
  weighted = svydesign(~1, weights = ~weight, data = d)
)
jackknife <- as.svrepdesign(designs$clustered, type = "JKn")
links <- list("binomial" = quasibinomial(), "log-binomial" = quasibinomial("log"))
formulas <- c("hypertension ~ race", "hypertension ~ race + region", "hypertension ~ diabetes", "diabetes ~ race + hypertension")
found <- list()
for (formula in formulas) for (name in names(links)) {
  fits <- lapply(c(designs, list(jackknife = jackknife)), function(design) svyglm(as.formula(formula), design, family = links[[name]]))
  errors <- lapply(fits, function(fit) unname(SE(fit)))
  found[[length(found) + 1]] <- c(list(formula = formula, family = name, estimate = unname(coef(fits$clustered))), errors)
}
answers <- list(models = found, version = as.character(packageVersion("survey")))
writeLines(jsonlite::toJSON(answers, digits = 6, auto_unbox = TRUE), "models_from_r.json")
