"""This module turns logits into chances. SciPy's `expit` and `log_expit` take three times as long
as these.
"""

import numpy as np

from ipmvole._types import Array


def logistic(logit: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-logit, 700.0)))


def log_logistic(logit: Array) -> Array:
    return np.minimum(logit, 0) - np.log1p(np.exp(-np.abs(logit)))
