"""The delay of recruitment, against synthetic females whose young are late by a known time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.counted.delay import WHOLE_STUDY, recruitment_delay
from ipmvole.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
DAUGHTERS = 1.5


def late_young(seed, delay, months=60):
    """Monthly captures of females that breed in season, and whose daughters enter `delay` later."""
    rng, rows, mothers = np.random.default_rng(seed), [], [0] * delay
    ids, age, count = np.arange(200), rng.integers(0, 8, 200), 200
    for month in range(-12, months):
        lives, born = rng.random(len(ids)) < 0.8, rng.poisson(DAUGHTERS * mothers[-delay])
        ids, age = np.r_[ids[lives], count : count + born], np.r_[age[lives] + 1, [0] * born]
        count += born
        # Crowding lowers the share that breed, which keeps the population in bounds.
        share = (0.7 if month % 12 < 4 else 0.03) * min(1, 120 / max((age >= 3).sum(), 1))
        breeding = (age >= 3) & (rng.random(len(ids)) < share)
        mothers.append(breeding.sum())
        animals = pd.DataFrame(
            {
                "id": ids + 1,
                "date": pd.Timestamp(2001, 1, 15) + pd.DateOffset(months=month),
                "sex": "female",
                "mass": (45 - 27 * np.exp(-age / 3) + rng.normal(0, 1.5, len(ids))).round(1),
                "stage": np.where(age >= 3, "adult", "juvenile"),
                "reproductive": breeding.astype(int),
                "phase": "breeding" if month % 12 < 4 else "resting",
            }
        )
        rows.append(animals[(rng.random(len(ids)) < 0.6) & (month >= 0)])
    config = {"select": {"sex": "female"}, "model": {"synthetic": True}}
    return ipmvole.read_study(pd.concat(rows, ignore_index=True), config=config)


@pytest.fixture(scope="module")
def late():
    return ipmvole.fit(late_young(0, delay=3), draws=60, selection="none", mesh_cells=40)


def test_the_delay_and_the_daughters_are_found_where_f_is_no_litter(late):
    result = recruitment_delay(late)
    table = result.table.set_index("phase")
    assert result.delay == pytest.approx(3, abs=0.3) and result.delays["share"][2] > 0.7
    assert table["estimate"][["breeding", WHOLE_STUDY]].tolist() == pytest.approx(
        [DAUGHTERS] * 2, rel=0.15
    )
    assert table["F"]["resting"] > 3 * DAUGHTERS and table["F"]["breeding"] < 0.7 * DAUGHTERS
    assert ((table["low"] < table["estimate"]) & (table["estimate"] < table["high"])).all()
    assert f"{result.delay:.1f} steps" in result.notes[-1].message


def test_young_that_enter_at_once_have_no_delay(model):
    result = recruitment_delay(model)
    assert result.delay == 1 and "F can be read as the sons" in result.notes[-1].message
    assert result.table["estimate"].tolist() == pytest.approx(result.table["F"].tolist(), rel=0.02)


def test_a_site_that_opens_late_brings_no_recruits_without_parents(late):
    first = late.site_sessions
    second = first.assign(site="new", abundance=first["abundance"].where(first.index >= 27))
    steps = late.accounts.steps.copy()
    steps.loc[27:, ["parents", "recruits"]] *= 50
    accounts = replace(late.accounts, steps=steps)
    wider = replace(late, site_sessions=pd.concat([first, second]), accounts=accounts)
    result = recruitment_delay(wider, draws=0)
    assert result.delay == pytest.approx(3, abs=0.3)
    assert result.table["estimate"].iloc[-1] == pytest.approx(DAUGHTERS, rel=0.2)


def test_models_that_cannot_tell_a_delay_say_why(late):
    with pytest.raises(InputError, match="steps of three months or less"):
        recruitment_delay(replace(late, step_days=182.0))
    with pytest.raises(InputError, match="the whole population"):
        recruitment_delay(replace(late, accounts=replace(late.accounts, steps=None)))
    settings = replace(late.settings, columns=replace(late.settings.columns, reproductive=""))
    with pytest.raises(InputError, match=r"columns\.reproductive"):
        recruitment_delay(replace(late, settings=settings))
