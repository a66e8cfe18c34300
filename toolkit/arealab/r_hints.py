"""Hints for error messages: arealab's equivalents of names from R, R-INLA and brms.

Names are in lower case, with no dots, dashes or underscores.
"""


def _table(groups: dict[str, str]) -> dict[str, str]:
    return {name: value for names, value in groups.items() for name in names.split()}


FAMILY_NAMES = _table(
    {
        "nbinomial nbinomial2 negbinomial negbinomial2 negbinom negbin nbinom nbinom2 nb": "negative-binomial",
        "negativebinomial": "negative-binomial",
        "bernoulli logit logistic xbinomial": "binomial",
        "xpoisson cenpoisson": "poisson",
        "logbinomial": "log-binomial",
    }
)
FAMILIES = _table(
    {
        "quasipoisson gpoisson": "For counts that vary more than Poisson's, use 'negative-binomial' in al.fit.",
        "quasibinomial betabinomial": "For extra variation, use 'binomial' in al.fit, with an iid term for the rows.",
        "coxph cox weibull weibullsurv exponential exponentialsurv": "For survival times, use al.fit_cox.",
        "gaussian normal student t lognormal gamma beta": "Only counts are modelled, and not measurements.",
        "zip zinb zeroinflatedpoisson zeroinflatedpoisson0 zeroinflatedpoisson1 zeroinflatednbinomial0 "
        "zeroinflatednbinomial1 zeroinflatednegbinomial zeroinflatedbinomial zeroinflatedbinomial0 "
        "zeroinflatedbinomial1 hurdlepoisson hurdlenegbinomial": "No family here has extra zeros.",
    }
)
FUNCTIONS = _table(
    {
        "f": "Write R-INLA's f(area, model='bym2') as bym2(area), with graph= and priors= given to al.fit.",
        "factor asfactor ascharacter ordered": "Write factor(x) as C(x).",
        "relevel": "Choose the reference level as in C(x, Treatment('a')).",
        "asnumeric asinteger asdouble": "Write as.numeric(x) as I(x.astype(float)).",
        "ns rcs": "For a natural cubic spline, write cr(x, df=4, constraints='center').",
        "s te ti t2 gp pspline": "For a smooth curve, write rw2(x).",
        "cut": "Make the groups a column with pd.cut, or write C(np.digitize(x, [45, 65])).",
        "c": "Write c(1, 2) as [1, 2].",
        "offset": "Name the column of populations or expected counts in exposure=, without taking its log.",
        "strata": "Give the column as strata= to al.survival.cox.",
        "cluster frailty re": "For an effect of each group, write iid(group) in al.fit or al.fit_cox.",
        "ar": "For an autoregression, write ar1(time).",
        "icar esicar": "For the intrinsic autoregression, write besag(area).",
        "besagproper besagproper2 escar": "For a proper autoregression, write car(area) or leroux(area).",
        "cbind trials": "Put the count alone on the left, and name the column of trials in trials=.",
        "surv inlasurv": "Give only the covariates, and the outcome as time= and event=, to al.survival.cox.",
    }
)
OPTIONS = _table(
    {
        "scalemodel": "besag, bym2, rw1 and rw2 are scaled by default. For an unscaled field, write scale=False.",
        "constr extraconstr adjustforconcomp": "A field that needs a sum-to-zero constraint always has one.",
        "graph w m": "Give the graph to al.fit, as graph=.",
        "hyper prior param": "Give priors to al.fit, as priors=.",
        "model": "The term's name is its model, as in bym2(area).",
        "replicate group": "For a copy of the term in each group, use by=.",
        "weights": "To multiply the term by a column, use slope=.",
        "cyclic": "No term here is cyclic. For seasons, try cc(month, df=4, constraints='center').",
    }
)


def folded(name: object) -> str:
    """Normalize a name for these tables: "scale.model" becomes "scalemodel"."""
    return "".join(filter(str.isalnum, str(name).lower()))
