"""A small table with a target for every family, made by arithmetic so that R can be given it too.

`clinic().to_csv("clinic.csv", index=False)` writes the file that the tests' figures from R rest on.
"""

import numpy as np
import pandas as pd

from dsadmm import fit


def clinic():
    i = np.arange(60)
    x = (i * 7 % 11) / 4
    size = 3 + i * 5 % 9
    return pd.DataFrame(
        {
            "x": x,
            "arm": np.array(["a", "b", "c"])[i * i % 7 % 3],
            "amount": 1 + x + (i * 13 % 17) / 5,
            "sick": ((i * 11 % 13) < 3 + 2 * x).astype(int),
            "time": 1 + (i * 5 % 7 + 8 * (x < 1)) // 2,  # with many ties
            "died": (i % 5 > 0).astype(int),
            "ward": i // 20,
            "patient": i // 4,
            "w": 0.25 + (i * 3 % 8) * 0.4,
            "copies": 1 + i % 3,
            "size": size,
            "cases": (i * 3 % 7 + (2 * x).astype(int)) % (size + 1),
        }
    )


# The options for each family's model of x and arm. R's are in the comments.
MODELS = {
    "squared": {"target": "amount"},  # lm(amount ~ x + arm)
    "gamma": {"target": "amount"},  # glm(amount ~ x + arm, Gamma("log"))
    "poisson": {"target": "cases"},  # glm(cases ~ x + arm, poisson)
    "logistic": {"target": "sick"},  # glm(sick ~ x + arm, binomial)
    "multinomial": {"target": "copies"},
    # coxph(Surv(time, died) ~ x + arm + strata(ward))
    "cox": {"target": "time", "event": "died", "strata": "ward"},
}


def fit_clinic(loss, frame=None, **options):
    options = {"peers": 3, "columns": ["x", "arm"], **MODELS[loss], **options}
    return fit(clinic() if frame is None else frame, loss=loss, **options)


def figures(result):
    """Return the estimate of x, its standard error, and Wald's χ² for arm."""
    (x,) = (row for row in result.coefficients if row["term"] == "x")
    (arm,) = (row for row in result.record["inference"]["tests"] if row["term"] == "arm")
    return x["estimate"], x["std_error"], arm["statistic"]


def codes(result):
    return [entry["code"] for entry in result.record["diagnostics"]]
