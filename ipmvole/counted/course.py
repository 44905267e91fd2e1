"""This module works out the sequence of phases, intervals and breaks that a hindcast follows, and
where it restarts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting import Model
from ipmvole.fitting.model import by_season
from ipmvole.fitting.years.calendar import YEAR_DAYS

_UNDATED_YEAR = 12


@dataclass(frozen=True, eq=False)
class Course:
    """This is the steps from the first with any animals to the last that was trapped.

    Sites that go through the same phases make one *track*. Mostly there is only one.

    Attributes:
        seasonal: the model whose kernels the steps take, from `by_season`.
        sessions: the model's rows for these steps.
        observed: by step, the abundance of all sites.
        restart: the steps at which the total is set to the abundance.
        rule: when that is, in words.
        in_break: the steps in the part of the year that is never trapped, if the model has no
            rates for it.
        blind: the steps from such a break to the restart after it.
        phase, period, interval, counts: by track and step. Phases go by their number, and periods
            by theirs among the phases of `seasonal`.
        portion: by track and step, its share of the sites that are usually in that phase.
    """

    seasonal: Model
    sessions: pd.DataFrame
    observed: Array
    restart: BoolArray
    rule: str
    in_break: BoolArray
    blind: BoolArray
    phase: IntArray
    period: IntArray
    interval: Array
    counts: Array
    portion: Array

    @classmethod
    def of(cls, model: Model) -> "Course":
        assert model.sessions is not None and model.site_sessions is not None
        totals, slots = model.sessions["abundance"].to_numpy(float), model.site_sessions
        steps = slice(np.flatnonzero(totals > 0)[0], np.flatnonzero(totals >= 0)[-1] + 1)
        observed, labels = totals[steps], pd.Index(list(model.rates))

        def by_site(column: pd.Series | np.ndarray) -> np.ndarray:
            return np.asarray(column).reshape(-1, len(totals))[:, steps]

        shares, in_break = by_site(slots["share"])[:, 0], by_site(slots["in_break"])[0]
        numbers = by_site(labels.get_indexer(pd.Index(slots["phase"])))[shares > 0]
        phase, example, track = np.unique(numbers, axis=0, return_index=True, return_inverse=True)
        seasonal = by_season(model)
        assert seasonal.site_sessions is not None
        periods = pd.Index(list(seasonal.rates)).get_indexer(
            pd.Index(seasonal.site_sessions["phase"])
        )
        in_break = in_break & (seasonal is model)
        # [track, site]
        member = np.zeros((len(phase), len(shares)))
        member[track.ravel(), np.flatnonzero(shares > 0)] = 1
        share, abundance = (member @ shares)[:, None], by_site(slots["abundance"])
        counts = member @ np.where(np.isnan(abundance), np.outer(shares, observed), abundance)
        interval = (member * shares) @ by_site(slots["interval"]) / share
        present = phase == np.arange(len(labels))[:, None, None]
        usual = (present * share).sum(axis=(1, 2)) / np.maximum(present.any(axis=1).sum(axis=1), 1)

        due, rule = _due(model, phase)
        if in_break.any():
            due, rule = due | in_break, f"{rule} and after each break, of which it says nothing"
        # A restart that falls on a step without animals, or in a break, waits for the next step.
        seen, restart = np.flatnonzero((observed > 0) & ~in_break), np.zeros(len(observed), bool)
        restart[seen] = np.diff(np.cumsum(due)[seen], prepend=-1) > 0
        breaks = np.cumsum(in_break)
        blind = breaks > np.append(0, np.maximum.accumulate(breaks * restart)[:-1])
        return cls(
            seasonal=seasonal,
            sessions=model.sessions.iloc[steps],
            observed=observed,
            restart=restart,
            rule=rule,
            in_break=in_break,
            blind=blind,
            phase=phase,
            period=by_site(periods)[shares > 0][example],
            interval=interval.round(9),
            counts=counts,
            portion=share / usual[phase],
        )


def _due(model: Model, phase: IntArray) -> tuple[BoolArray, str]:
    if "increase" in model.rates and len(phase) == 1:
        rising = phase[0] == list(model.rates).index("increase")
        return np.diff(rising.astype(int), prepend=0) > 0, "at the start of each increase"
    year = YEAR_DAYS / model.step_days if model.step_days else _UNDATED_YEAR
    due = np.diff(np.floor((np.arange(phase.shape[1]) + 0.5) / year), prepend=0) > 0
    return due, "once a year" if model.step_days else f"every {year} steps"
