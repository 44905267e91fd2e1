"""A model keeps this record of its drivers, so that `effects` and `project` need no data."""

from dataclasses import dataclass

import pandas as pd

from ipmvole.fitting.terms.formula import Formula


@dataclass(frozen=True, eq=False)
class Drivers:
    """This holds the responses that depend on a numeric variable of the step, and the steps' own
    values.

    Attributes:
        formulas: by response, for those that have a driver.
        strata: a row per site, or per group at each site, with its usual `share` of the animals and
            the `block` of rows of `Model.site_sessions` that it is part of.
        conditions: a row per stratum and step, and a column for each variable of the step in those
            formulas, and for each covariate that they lag.
        uncovered: a row per step and a column per driver: whether the mean stood in for it.
        densities: by name, the lag of each driver that is the fitted density; 0 for no lag.
        rates, weights: a row per step and a column per response: the rate as it came out in that
            step, and the animals that it rests on. For growth, it is the mean gain.
        young_immigrants: by step, the share of the juvenile entries that were not recruits.
    """

    formulas: dict[str, Formula]
    strata: pd.DataFrame
    conditions: pd.DataFrame
    uncovered: pd.DataFrame
    densities: dict[str, int]
    rates: pd.DataFrame
    weights: pd.DataFrame
    young_immigrants: list[float]

    def of(self, response: str) -> list[str]:
        """Return the drivers of one response."""
        return [name for name in self.uncovered if name in self.formulas[response].variables]
