"""Intervals that allow for a phase which could have gone either way."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.errors import notes_on
from tests.data_schema.studies import summer_breeders
from tests.fitting.studies import joint_fit, quiet_fit, simulated

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
DRAWS = 120
OTHER = "increase"
"""No real close call is as far off as this, but it sets the two ways well apart."""


@cache
def study():
    return simulated(2, 2.0, 100).study()


def in_doubt(steps, runner_up):
    calls = study().sessions.loc[steps, ["session", "phase"]].assign(runner_up=runner_up)
    return replace(study(), close_calls=calls)


def first_decline():
    phases = study().sessions["phase"]
    stretch = (phases != phases.shift()).cumsum()
    return stretch == stretch[phases == "decline"].iloc[0]


@cache
def fits(recruitment):
    """With the phases as they are, with the first decline relabelled, and with that in doubt."""
    given = simulated(2, 2.0, 100)
    sessions = given.sessions.assign(phase=given.sessions["phase"].mask(first_decline(), OTHER))
    studies = study(), replace(given, sessions=sessions).study(), in_doubt(first_decline(), OTHER)
    return [quiet_fit(each, DRAWS, recruitment=recruitment) for each in studies]


def test_intervals_span_those_of_running_it_both_ways():
    one, other, both = (
        ipmvole.counted_growth(model, "increase", "peak").differences.iloc[0]
        for model in fits("joint")
    )
    assert one["high"] < other["difference"] or one["low"] > other["difference"]
    assert both["difference"] == one["difference"]
    margin = (one["high"] - one["low"]) / 4
    assert both["low"] == pytest.approx(min(one["low"], other["low"]), abs=margin)
    assert both["high"] == pytest.approx(max(one["high"], other["high"]), abs=margin)


@pytest.mark.parametrize("recruitment", ["joint", "balance"])
def test_every_second_draw_is_that_of_the_other_way(recruitment):
    one, other, both = (model.parameters.draws for model in fits(recruitment))
    pd.testing.assert_frame_equal(both[::2], one[::2])
    sd = other.std()[other.std() > 1e-9]
    assert ((one.mean() - other.mean()) / sd).abs().max() > 2
    # The means of 60 and of 120 draws differ by 0.16 SD by chance, and this is four times that.
    assert ((both[1::2].mean() - other.mean()) / sd).abs().max() < 0.64


def test_each_draw_keeps_its_own_animals():
    model = fits("joint")[2]
    accounts, phases = model.accounts, study().sessions["phase"]
    animals = accounts.by_step("juveniles") + accounts.by_step("adults")
    growth = accounts.stacked("growth", DRAWS)[:, list(model.rates).index(OTHER)]
    for draw, steps in ((1, phases == OTHER), (2, (phases == OTHER) | first_decline())):
        later = accounts.by_step("at_next_step")[draw::2, steps].sum(axis=1)
        assert later / animals[draw::2, steps].sum(axis=1) == pytest.approx(growth[draw::2], 1e-4)


def test_the_draws_and_their_note_are_saved(tmp_path):
    model = fits("joint")[2]
    model.save(tmp_path / "model.json")
    again = ipmvole.load_model(tmp_path / "model.json")
    assert [note.level for note in notes_on(again.notes, "close calls")] == ["info"]
    assert np.allclose(again.parameters.draws, model.parameters.draws)


def test_a_phase_that_only_one_way_has_gets_a_warning():
    model = joint_fit(in_doubt(study().sessions["phase"] == "decline", "peak"), 4)
    (note,) = notes_on(model.notes, "close calls")
    assert note.level == "warning" and 'Only one of the two ways has "decline"' in note.message


def test_a_phase_that_the_user_changed_is_no_longer_in_doubt():
    doubted = in_doubt(first_decline(), OTHER)
    sessions = doubted.sessions.assign(phase=doubted.sessions["phase"].mask(first_decline(), OTHER))
    assert not notes_on(joint_fit(replace(doubted, sessions=sessions), 4).notes, "close calls")


def test_a_close_call_in_the_records_reaches_the_fit():
    studies = (ipmvole.read_study(summer_breeders(seed, 17, 1.0)) for seed in range(20))
    close = next(each for each in studies if len(each.close_calls))
    assert [note.level for note in notes_on(joint_fit(close, 4).notes, "close calls")] == ["info"]
