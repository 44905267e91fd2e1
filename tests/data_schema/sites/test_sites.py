"""Sites, their effort and their phases, on synthetic records."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from ipmvole.data_schema.sites.index import catch_index
from ipmvole.errors import InputError
from tests.data_schema.studies import (
    entries,
    every,
    messages,
    night,
    read,
    together,
    trapped_site,
)

A, B = trapped_site("a", every(28, 10)), trapped_site("b", every(28, 4, 84), seed=1)
BOTH = together(A, B)


def test_renaming_sites_and_shuffling_rows_changes_nothing():
    late = trapped_site("c", [7, 35, 98, 119, 147], seed=2)
    records = together(A, B, late, trapped_site("d", every(28, 10), seed=3))
    records.loc[records.index % 17 == 0, "id"] = "wanderer"
    names = {"a": "z", "b": "10", "c": "9", "d": "A"}
    study = read(records)
    other = read(records.assign(grid=records["grid"].map(names)).sample(frac=1, random_state=0))
    assert other.sites["site"].tolist() == study.sites["site"].map(names).tolist()
    for name in "captures", "sessions", "population", "site_steps":
        one, two = (
            getattr(x, name).apply(lambda c: c.cat.codes if c.dtype == "category" else c)
            for x in (study, other)
        )
        pd.testing.assert_frame_equal(one, two)
    np.testing.assert_array_equal(study.catch_index, other.catch_index)


@pytest.mark.parametrize("seed", range(4))
def test_sites_in_turn_that_shut_at_random_keep_their_calendars(seed):
    trapped = np.random.default_rng(seed).random((4, 24)) < 0.6
    trapped[:, 0] = trapped[0, -1] = True
    sites = [
        trapped_site(f"s{i}", 7 * i + 28 * np.flatnonzero(x), i) for i, x in enumerate(trapped)
    ]
    study = read(together(*sites))
    assert (study.step_days, study.phases) == (28, ())
    np.testing.assert_array_equal(study.by_site("trapped"), trapped)
    assert (study.site_steps["interval"] == 1).all()


def test_the_index_is_the_step_effect_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    effort = rng.choice([0.0, 100, 300], (5, 12))
    effort[0] = 100
    caught = rng.poisson(effort * np.outer(rng.uniform(0.1, 1, 5), rng.uniform(0.2, 1, 12)))
    site, step = np.nonzero(effort)
    design = np.c_[np.eye(12)[step], np.eye(5)[site, 1:]]
    glm = sm.GLM(caught[site, step], design, sm.families.Poisson(), exposure=effort[site, step])
    ratio = catch_index(caught, effort) / np.exp(glm.fit().params[:12])
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-6)


def test_a_small_site_without_rows_was_trapped_and_a_large_one_shut():
    small = trapped_site("c", every(28, 10), seed=5, animals=2, catch=0.5)
    study = read(together(A, small, B[B["date"] != night(4)]))
    assert small["date"].nunique() < 9
    steps = study.site_steps.groupby("site", observed=True)["trapped"].agg(list)
    assert all(steps["c"][1:-1]) and steps["b"][3:7] == [True, False, True, True]


@pytest.mark.parametrize("columns", [{"grid": "kind"}, {}])
def test_any_column_that_selects_a_site_keeps_only_its_calendar(columns):
    records = BOTH.assign(food=BOTH["grid"].map({"a": "no", "b": "oats"})).rename(columns=columns)
    study = read(records, select={"where": {"food": "oats"}})
    assert study.sessions["date"].dt.strftime("%F").tolist() == [night(i) for i in range(3, 7)]


def test_a_rare_kind_of_animal_keeps_the_whole_calendar():
    records = A.assign(kind=np.where(A["id"].isin(["a3", "a4"]), "rare", "common"))
    assert read(records, select={"where": {"kind": "rare"}}).sessions["trapped"].sum() == 10


def test_an_animal_that_moves_is_one_animal_with_a_home():
    rows = {"id": "X", "date": [night(i) for i in (3, 4, 5, 6)], "grid": ["b", "a", "a", ""]}
    study = read(together(BOTH, pd.DataFrame(rows).assign(mass=30, reproductive=1)))
    mover = study.captures.query("id == 'X'")
    assert (list(mover["site"]), set(mover["home"])) == (list("baaa"), {"a"})
    assert entries(study, "no_site")["action"].tolist() == ['taken as "a"']


def test_tags_numbered_per_site_are_told_by_size_where_no_night_is_shared():
    sites = [trapped_site(name, every(28, 10, 7 * i), i, tags="") for i, name in enumerate("ab")]
    assert read(together(*sites)).captures["id"].nunique() == sum(x["id"].nunique() for x in sites)
    roaming = A.assign(grid=np.random.default_rng(0).choice(["a", "b"], len(A)))
    assert read(roaming).captures["id"].nunique() == A["id"].nunique()


def test_sessions_numbered_at_each_site():
    numbered = BOTH.assign(session=BOTH.groupby("grid")["date"].rank("dense"))
    pd.testing.assert_frame_equal(read(numbered).site_steps, read(BOTH).site_steps)


def test_a_sessions_file_by_site():
    sessions = pd.DataFrame(
        {
            "grid": ["a", "b", "b", "b", "gone"],
            "date": [night(i) for i in (0, 3, 4, 8, 0)],
            "trapped": [1, 1, 0, 1, 1],
            "effort": [100, 50, 0, 70, 9],
            "phase": ["control", "fed", "fed", "fed", "x"],
        }
    )
    study = read(BOTH, sessions)
    assert study.by_site("effort").tolist() == [[100] * 10, [0, 0, 0, 50, 0, 60, 60, 0, 70, 0]]
    assert study.by_site("phase").tolist() == [["control"] * 10, ["fed"] * 10]
    assert len(entries(study, "untrapped_session")) == (B["date"] == night(4)).sum()
    with pytest.raises(InputError, match="not a site of the captures"):
        read(BOTH, sessions.assign(grid="elsewhere"))


def test_phases_by_site_or_treatment():
    study = read(BOTH, phases={"source": "site"})
    assert (study.phases, study.phases_by_site, study.phases_derived) == (("a", "b"), True, False)
    assert study.sessions["phase"].isna().all()
    fed = read(
        BOTH.assign(food=BOTH["grid"].map({"a": "none", "b": "oats"})), columns={"phase": "food"}
    )
    assert fed.by_site("phase").tolist() == [["none"] * 10, ["oats"] * 10]
    with pytest.raises(InputError, match="only one"):
        read(A, phases={"source": "site"})


def test_effort_from_a_column_by_session_or_by_night():
    study = read(A.assign(trap_nights=np.where(A["date"] < night(5), 100, 200)))
    assert (study.effort_source, study.by_site("effort")[0].tolist()) == (
        "column",
        [100] * 5 + [200] * 5,
    )
    np.testing.assert_allclose(study.catch_index, study.sessions["caught"] / np.repeat([1, 2], 5))
    second = trapped_site("a", every(28, 10, 1)).assign(effort=40)
    assert set(read(together(A.assign(effort=50), second)).site_steps["effort"]) == {90}


def test_a_session_total_that_is_repeated_on_each_night_counts_once():
    two_nights = together(A, trapped_site("a", every(28, 10, 1)))
    study = read(two_nights.assign(effort=90))
    assert set(study.site_steps["effort"]) == {90}
    assert "that of its whole session" in messages(study, "info")


def test_effort_from_empty_traps():
    traps = pd.Series([40, 60] * 5, sorted(set(A["date"])))
    empty = pd.DataFrame(
        {"date": traps.index.repeat(traps - A["date"].value_counts()), "grid": "a"}
    )
    study = read(together(A, empty))
    assert (study.effort_source, study.site_steps["effort"].tolist()) == ("traps", traps.tolist())


def test_effort_from_nights_unless_they_are_even_or_declined():
    records = together(A, trapped_site("a", every(56, 5, 1)))
    assert read(records).site_steps["effort"].tolist() == [2, 1] * 5
    for study in read(A), read(records, time={"effort": "none"}):
        assert (study.effort_source, set(study.site_steps["effort"])) == (None, {1})
    with pytest.raises(InputError, match=r"columns\.effort"):
        read(A, time={"effort": "column"})


def test_each_site_has_its_own_intervals():
    study = read(together(A, trapped_site("b", [0, 28, 63, 84, 147], seed=1)))
    assert study.by_site("interval")[:, :5].tolist() == [[1] * 5, [1, 1.25, 0.75, 1.125, 1.125]]
    np.testing.assert_array_equal(study.by_site("to_next")[1, 2:6], [0.75, 2.25, np.nan, np.nan])


def test_sites_that_never_overlap_are_said_so():
    study = read(together(A, trapped_site("b", every(28, 10, 280), animals=120)))
    assert study.phases == () and "never trapped at the same time" in messages(study, "warning")


def test_a_mistyped_site_is_pointed_out():
    study = read(BOTH.assign(grid=BOTH["grid"].mask(BOTH.index == 0, "a.")))
    assert 'have the site "a."' in messages(study, "warning")
