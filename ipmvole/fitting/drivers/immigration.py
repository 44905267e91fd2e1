"""Turn the formula of immigration into the columns that the likelihood's entries take."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import FitError
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.study.step_kinds import StepKinds
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.estimates import Evidence
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import IMMIGRATION


def immigration_columns(
    formula: Formula, h: Histories, sessions: pd.DataFrame, coding: Coding
) -> dict[str, Array]:
    """Return, by name, each column as `[site, step]`. The two stages have their own intercepts
    instead.

    Raises:
        FitError: The steps cannot tell the terms apart.
    """
    kinds = StepKinds.of(h, sessions, coding, formula.variables, IMMIGRATION)
    conditions = {name: values[kinds.of_slot] for name, values in kinds.conditions.items()}
    rows = Evidence(IMMIGRATION, coding, np.zeros(len(sessions)), conditions)
    if not rows.supports(formula):
        raise FitError(
            f'The data cannot separate the terms of immigration model "{formula}": one of them '
            "never varies, or two always go together. Take a term out of "
            "model.formulas.immigration."
        )
    columns = rows.matrix(formula).T.reshape(-1, *h.open.shape)
    return dict(zip(Design(formula, coding).names[1:], columns[1:], strict=True))
