"""This module asks whether crowding delays maturation while the population increases."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.parameters import (
    Coefficient,
)
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.sequence import Fits

_COVARIATE = "minimum alive in the increase phase"
_COLUMNS = ["response", "covariate", "slope", "se", "low", "high", "delta_aicc", "remark"]


def density_effect(data: Prepared, fits: Fits) -> pd.DataFrame:
    """Return the slope of logit maturation on the minimum number alive; no row without that phase.

    With session effects, a slope that does not lower AICc may take its standard error from the
    Hessian at a slope of 0, which is done only where the likelihood is near quadratic.
    """
    if "increase" not in data.study.phases or "maturation" not in fits.designs:
        return pd.DataFrame(columns=_COLUMNS)
    during, alive = data.sessions["phase"] == "increase", data.sessions["minimum_alive"]
    name = _COVARIATE
    while name in data.sessions:  # A user's covariate may have any name.
        name += "'"
    sessions = data.sessions.assign(**{name: (alive - alive[during].mean()).where(during, 0)})
    means = data.coding.covariate_means | {name: 0.0}
    data = replace(data, sessions=sessions, coding=replace(data.coding, covariate_means=means))
    base = fits.structure.choice.compared
    formulas = base.formulas | {"maturation": base.formulas["maturation"].adding(name)}
    variables = {"reproduction": frozenset[str]()}
    variables |= {response: formula.variables for response, formula in formulas.items()}
    slope = se = change = np.nan
    remark = "the data cannot determine this slope"
    if sessions[name].notna().all():
        problem = multistate_problem(data, fits.choices["growth"].fit, fits.mesh, variables)
        if problem.evidence["maturation"].supports(formulas["maturation"]):
            fit = problem.examine(problem.fit(formulas, base))
            if fit.converged and "maturation" not in set(fit.at_boundary["response"]):
                key = Coefficient("maturation", name)
                slope, se = fit.estimate[key], np.sqrt(fit.variance(key) * fits.overdispersion)
                change, remark = fit.aicc - base.aicc, ""
    row = [
        "maturation",
        _COVARIATE,
        slope,
        se,
        slope - 1.96 * se,
        slope + 1.96 * se,
        change,
        remark,
    ]
    return pd.DataFrame([row], columns=_COLUMNS)
