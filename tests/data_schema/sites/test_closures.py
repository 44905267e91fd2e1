"""Shut sites against empty catches, a site called NA, and distant sites, on synthetic records."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from ipmvole.errors import InputError
from tests.data_schema.studies import (
    assert_same,
    entries,
    every,
    messages,
    neon,
    night,
    read,
    together,
    trapped_site,
)


def plots(seed, count=12, animals=2, steps=16):
    return together(
        *(
            trapped_site(f"p{i}-", every(28, steps), 100 * seed + i, animals, 0.4)
            for i in range(count)
        )
    )


def trapped_at(study, site):
    return study.site_steps.query("site == @site")["trapped"].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_dividing_a_grid_into_small_plots_changes_no_index(seed):
    records = plots(seed)
    study = read(records)
    assert study.site_steps["trapped"].all()
    np.testing.assert_allclose(study.catch_index, read(records.drop(columns="grid")).catch_index)


def test_a_large_site_that_opens_late_among_small_ones_was_shut():
    study = read(together(plots(0), trapped_site("big", every(28, 8, 8 * 28), animals=20)))
    assert trapped_at(study, "big") == [False] * 8 + [True] * 8
    assert (~study.site_steps["trapped"]).sum() == 8


def test_a_large_site_is_not_judged_by_its_own_blank():
    large = trapped_site("big", np.delete(every(28, 12), 5), animals=60)
    study = read(together(large, trapped_site("small", every(28, 12), animals=2, catch=1)))
    assert trapped_at(study, "big") == [True] * 5 + [False] + [True] * 6


def test_a_site_whose_numbers_crashed_was_not_shut():
    counts = [30, 30, 30, 30, 6, 2, 1, 0, 0, 1, 1, 4, 30, 30, 30, 30]
    crash = [trapped_site("b", [28 * i], animals=n, catch=1) for i, n in enumerate(counts) if n]
    assert all(trapped_at(read(together(trapped_site("a", every(28, 16)), *crash)), "b"))


def test_other_species_show_that_a_blank_is_no_chance():
    voles = plots(1, 4).assign(species="vole")
    others = plots(2, 4, animals=40).assign(species="shrew", id=lambda table: "s" + table["id"])
    records = together(voles, others).query(f"not (grid == 'p0-' and date == '{night(15)}')")
    study = read(records, select={"where": {"species": "vole"}})
    assert trapped_at(study, "p0-")[-1] is False and (~study.site_steps["trapped"]).sum() == 1


def test_rows_for_empty_catches_show_that_a_blank_was_shut():
    records = plots(3)
    cells = pd.MultiIndex.from_product(
        [records["grid"].unique(), records["date"].unique()], names=["grid", "date"]
    )
    blank = cells.difference(pd.MultiIndex.from_frame(records[["grid", "date"]])).to_frame()
    assert (~read(together(records, blank[3:])).site_steps["trapped"]).sum() == 3
    # A stray row for a sprung trap at each site is no list of the empty catches.
    sprung = records.drop_duplicates("grid")[["grid", "date"]]
    assert read(together(records, sprung)).site_steps["trapped"].all()


def test_a_row_that_says_no_trap_was_set_shuts_a_small_site():
    records = plots(4).query(f"not (grid == 'p3-' and date == '{night(7)}')")
    unset = pd.DataFrame([{"grid": "p3-", "date": night(7), "status": "not set"}])
    study = read(together(records, unset), codes={"not_trapped": "not set"})
    assert study.site_steps.query("not trapped")[["site", "step"]].to_numpy().tolist() == [
        ["p3-", 7]
    ]


@pytest.mark.parametrize("other", ["SA", "Europe"])
def test_na_may_name_a_site(other):
    records = together(trapped_site("NA", every(28, 8)), trapped_site(other, every(28, 8), 1))
    study = read(records)
    assert set(study.sites["site"]) == {"NA", other} and entries(study, "no_site").empty
    sessions = pd.DataFrame({"grid": ["NA", other], "date": night(0), "effort": [10, 70]})
    assert read(records, sessions).site_steps.query("site == 'NA'")["effort"].max() == 10
    assert read(records, select={"where": {"grid": "NA"}}).sites["site"].tolist() == ["NA"]
    assert read(records, codes={"missing": ["NA"]}).sites["site"].tolist() == [other]


@pytest.mark.parametrize("names", [["north"], ["north", "south"]])
def test_na_that_stands_for_missing_is_filled_in_openly(names):
    records = together(*(trapped_site(name, every(28, 8), i) for i, name in enumerate(names)))
    lost = np.random.default_rng(0).random(len(records)) < 0.3
    study = read(records.assign(grid=records["grid"].mask(lost, "NA")))
    assert set(study.sites["site"]) == set(names) and len(entries(study, "no_site")) == lost.sum()


DISTANT = together(
    neon(siteID="AAAA", plotID="AAAA_001"), neon(siteID="BBBB", plotID="BBBB_001", tagID="R2")
)


def test_distant_neon_sites_are_pooled_only_when_asked():
    with pytest.raises(InputError, match=r'line 6, column "siteID": "BBBB".*select\.where'):
        read(DISTANT)
    for where, sites in (
        ({"siteID": "AAAA"}, 1),
        ({"plotID": "BBBB_001"}, 1),
        ({"siteID": ["AAAA", "BBBB"]}, 2),
    ):
        assert len(read(DISTANT, select={"where": where}).sites) == sites


def test_older_settings_pool_distant_sites_with_a_warning():
    study = read(DISTANT, format_version=2)
    assert "far apart" in messages(study, "warning")
    again = {"select": {"where": dict(study.settings.select.where)}}
    assert_same(read_study(DISTANT, config=again), study)
