import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole import ltre
from ipmvole.report.text.findings import findings
from ipmvole.report.text.wording import RATES, number, span
from tests.report.studies import by_hand, rates, uncertain

TEMPLATE = ltre(by_hand(["a", "b"]), horizons=())
NAN = (np.nan, np.nan)


def said(bars, difference=(0.5, 0.4, 0.6), r_squared=0.99, draws=1000):
    """The paragraph on λ, where `bars` gives some functions a contribution and its interval."""
    table, totals = TEMPLATE.table.copy(), TEMPLATE.differences.copy()
    table.loc[:6, ["contribution", "low", "high"]] = [bars.get(f, (0, -0.01, 0.01)) for f in RATES]
    table["r_squared"] = r_squared
    columns = ["value_before", "value_after", "difference", "low", "high"]
    totals.loc[0, columns] = [1.0, 1.0 + difference[0], *difference]
    result = replace(TEMPLATE, table=table, differences=totals, draws=draws)
    return findings(result)[0].asymptotic["lambda"]


def test_causes_are_named_largest_first_and_opposing_ones_apart():
    bars = {"Sj": (0.2, 0.1, 0.3), "F": (0.4, 0.3, 0.5), "M": (-0.1, -0.2, -0.05)}
    assert said(bars | {"R": (0.01, 0.005, 0.02)}) == (
        "λ rises from 1.00 to 1.50, a change of +0.50 (95% interval +0.40 to +0.60). "
        "Fecundity (F, +0.40) and juvenile survival (Sj, +0.20) pull it up. "
        "Maturation (M, -0.10) pulls it down. Sa, G and D cannot be told from zero."
    )


def test_a_large_bar_whose_interval_includes_zero_is_no_cause():
    text = said({"F": (0.4, -0.1, 0.9), "Sj": (0.1, 0.05, 0.2)})
    assert "Juvenile survival (Sj, +0.10) pulls it up." in text
    assert "The bar of fecundity (F, +0.40) is large but uncertain." in text
    assert "Sa, G, M, R, F and D cannot be told from zero." in text


def test_an_uncertain_difference_is_neither_a_rise_nor_a_fall():
    text = said({"F": (0.1, -0.1, 0.3)}, difference=(0.1, -0.1, 0.3))
    assert text.startswith("λ goes from 1.00 to 1.10") and "that cannot be told from zero" in text
    assert "No bar can be told from zero." in text and not re.search("rises|falls|pull", text)


def test_without_draws_nothing_is_said_of_zero_or_of_intervals():
    result = ltre(by_hand({"a": rates(), "b": rates(fecundity=1.0)}))
    (found,) = findings(result)
    assert "λ falls" in found.asymptotic["lambda"] and "Fecundity" in found.asymptotic["lambda"]
    for text in (*found.asymptotic.values(), *found.transient.values()):
        assert not re.search("zero|interval|nan", text)


def test_the_bar_that_made_the_change_is_named_beside_a_clear_one_against_it():
    text = said(
        {"Sa": (0.19, -0.1, 0.4), "F": (-0.2, -0.3, -0.1), "M": (0.15, -0.1, 0.3)},
        difference=(0.14, 0.1, 0.2),
    )
    assert "pulls it down" in text and "bar of adult survival (Sa, +0.19) is large" in text


def test_missing_intervals_are_not_taken_for_evidence():
    text = said({"F": (0.5, *NAN)}, difference=(0.5, *NAN))
    assert "no interval for F" in text and "too few draws" in text
    assert not re.search("rises|pull|F cannot", text)


def test_undefined_contributions_and_poor_fits_are_pointed_out():
    text = said(dict.fromkeys(RATES, (np.nan, *NAN)), difference=(np.nan, *NAN))
    assert "1.00 in the first phase and undefined in the second" in text and "nan" not in text
    assert "R² is only 0.89" in said({"F": (0.4, 0.3, 0.5)}, r_squared=0.899)


def test_identical_phases_have_no_causes():
    (found,) = findings(ltre(by_hand({"a": rates(), "b": rates()})))
    assert found.asymptotic["lambda"].endswith("No vital rate contributes.")


def test_the_sentences_follow_a_known_change():
    changes = {"fecundity": 1.0, "maturation": 0.48}
    (found,) = findings(ltre(uncertain(changes, {"fecundity": 0.05, "maturation": 0.05})))
    assert re.search(r"Fecundity \(F, -0.\d+\) pulls it down\.", found.asymptotic["lambda"])
    assert found.asymptotic["lambda"].endswith(
        "M cannot be told from zero. Sj, Sa, G, R and D are the same in both."
    )
    assert "The largest bar is fecundity" in found.transient["lambda"]


@given(st.lists(st.tuples(st.floats(-1, 1), st.floats(0.001, 1)), min_size=7, max_size=7))
def test_every_bar_in_doubt_is_named_and_none_of_them_pulls(values):
    bars = {f: (x, x - w, x + w) for f, (x, w) in zip(RATES, values, strict=True)}
    doubtful = {f for f, (_, low, high) in bars.items() if low <= 1e-6 and high >= -1e-6}
    sentences = said(bars).split(". ")
    pulling = {f for text in sentences if "pull" in text for f in re.findall(r"\((\w+), ", text)}
    assert not pulling & doubtful
    if len(doubtful) == 7:
        assert sentences[-1] == "No bar can be told from zero."
    else:
        assert set(re.findall(r"\w+", sentences[-1] if doubtful else "")) & set(RATES) == doubtful


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(-0.001, 2, signed=True), "0.00"),
        (span(-0.002, 0.31, 2, signed=True), "-0.002 to +0.31"),
        (span(*NAN, 2), ""),
    ],
)
def test_numbers_near_zero(text, expected):
    assert text == expected
