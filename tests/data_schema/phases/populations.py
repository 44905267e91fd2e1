"""Synthetic populations that are followed week by week, and can be trapped at any interval."""

import numpy as np
import pandas as pd

from tests.data_schema.studies import read

START = pd.Timestamp("2001-02-12")


def trap(numbers, weeks, rng, catch=0.5):
    """Catch a share of the `numbers` of every week, at intervals of so many weeks.

    Animals are numbered in order of birth and the oldest die first, so that many are caught again.
    """
    deaths = np.cumsum(np.maximum(-np.diff(numbers, prepend=numbers[0]), 0.02 * numbers))
    catch, rows = np.broadcast_to(catch, len(numbers)), []
    for week in range(0, len(numbers), weeks):
        caught = np.flatnonzero(rng.random(round(numbers[week])) < catch[week])
        mass = 40 - 20 * caught / numbers[week] + rng.normal(0, 1, len(caught))
        date = f"{START + pd.Timedelta(weeks=week):%F}"
        ids = [f"a{round(deaths[week]) + i}" for i in caught] or [""]
        rows += [(tag, date, x) for tag, x in zip(ids, [*mass.round(1), None], strict=False)]
    return pd.DataFrame(rows, columns=["id", "date", "mass"])


def cycle(rng, period, years, swing=1.2, season=0.0, mean=50):
    """Weekly numbers, whose log has a wave of about `period` years, seasons and a slow noise."""
    time = np.arange(round(years * 52.18)) / 52.18
    noise = np.convolve(rng.normal(0, 0.15 / 26**0.5, len(time) + 25), np.ones(26), "valid")
    wave = swing * np.sin(2 * np.pi * (time / period + rng.random()))
    return mean * np.exp(wave + season * np.sin(2 * np.pi * (time - 0.35)) + noise)


def study_of(records, **phases):
    return read(records, trait={"adult_from": 30}, phases={"thin": "keep"} | phases)


def weekly_phases(numbers, weeks, rng, **phases):
    """The phase of every week, as derived from trapping at intervals of so many weeks."""
    sessions = study_of(trap(numbers, weeks, rng), **phases).sessions
    dates = START + pd.to_timedelta(7 * np.arange(len(numbers)), "D")
    return sessions["phase"].to_numpy()[sessions["date"].searchsorted(dates, side="right") - 1]
