"""This module groups steps by their conditions, so that rates are worked out once for each
group.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.regression.gams import growth_pairs
from ipmvole.fitting.terms.design import Coding
from ipmvole.fitting.terms.formula import BREAK


@dataclass(frozen=True, eq=False)
class StepKinds:
    """Steps of one kind have the same phase, season and covariates.

    Attributes:
        of_slot: the kind of each step at each site.
        conditions: a row per kind.
        limits: by kind, the `mass_limits` of its phase.
    """

    of_slot: IntArray
    conditions: dict[str, Array]
    limits: Array

    @classmethod
    def of(
        cls,
        histories: Histories,
        sessions: pd.DataFrame,
        coding: Coding,
        variables: Collection[str],
        response: str,
    ) -> "StepKinds":
        """Group the slots by the conditions that a response depends on.

        Where a response does not act, another slot's conditions stand in: it may have none.
        """
        # Reproduction is seen at the last trapped step too, but no animal is at risk from then on.
        last = np.flatnonzero(histories.trapped)[-1] - (response != "reproduction")
        steps = np.clip(np.arange(histories.steps), histories.step.min(), last)
        slots = (np.arange(len(histories.open))[:, None] * histories.steps + steps).ravel()
        if response == "recapture":
            trapped = histories.open.ravel()
            slots = np.where(trapped, np.arange(len(trapped)), trapped.argmax())
        if response == "growth" and coding.has_breaks:
            variables = {*variables, BREAK}
        conditions = coding.at_steps(sessions, slots, {"phase", *variables})
        _, examples, of_slot = np.unique(
            np.hstack(list(conditions.values())), axis=0, return_index=True, return_inverse=True
        )
        conditions = {name: values[examples] for name, values in conditions.items()}
        limits = mass_limits(histories, sessions, coding)
        by_phase = np.array([limits[phase] for phase in coding.levels["phase"]])
        return cls(of_slot.ravel(), conditions, by_phase[conditions["phase"].argmax(axis=1)])

    def conditions_of(self, kind: int) -> dict[str, Array]:
        return {name: values[kind : kind + 1] for name, values in self.conditions.items()}


def mass_limits(histories: Histories, sessions: pd.DataFrame, coding: Coding) -> dict[str, Array]:
    """Return, by phase, the masses between which curves rest on data. The rows for juveniles and
    adults are the masses seen in the phase, within those ever seen in the stage; the third is for
    growth, which needs a mass at the next step too.
    """
    phase = sessions["phase"].to_numpy()[histories.slot]
    stages = [histories.weighed & rows for rows in (~histories.adult, histories.adult)]
    ever = [(histories.mass[rows].min(), histories.mass[rows].max()) for rows in stages]
    pairs, limits = growth_pairs(histories), {}
    for label in coding.levels["phase"]:
        seen = histories.mass[histories.weighed & (phase == label)]
        seen = seen if len(seen) else histories.mass[histories.weighed]
        own = pairs[phase[pairs] == label]
        grown = histories.mass[own if len(own) else pairs]
        by_stage = [np.clip([seen.min(), seen.max()], *ends) for ends in ever]
        limits[label] = np.array([*by_stage, [grown.min(), grown.max()]])
    return limits
