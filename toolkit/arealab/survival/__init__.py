"""Time to an event, with competing risks. The Bayesian model is `al.fit_cox`.

Here are the Kaplan-Meier and Aalen-Johansen estimators, the log-rank and Gray tests, and Cox and Fine-Gray regression.
The package may import `inputs`, `explore`, `results` and `models`.
"""

from .cox_classical import CoxRegression, cox
from .cox_prediction import predict_incidence
from .curves import CumulativeIncidence, KaplanMeier, cumulative_incidence, kaplan_meier
from .descriptive import deaths_by_period, deaths_within, stratified_sample
from .fine_gray_model import FineGray, fine_gray
from .rank_tests import gray_test, log_rank

__all__ = [
    "CoxRegression",
    "CumulativeIncidence",
    "FineGray",
    "KaplanMeier",
    "cox",
    "cumulative_incidence",
    "deaths_by_period",
    "deaths_within",
    "fine_gray",
    "gray_test",
    "kaplan_meier",
    "log_rank",
    "predict_incidence",
    "stratified_sample",
]
