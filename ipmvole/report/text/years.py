"""This module describes λ per year in plain sentences."""

from collections.abc import Mapping
from typing import Any

from ipmvole.counted.years.annual import ALL_YEAR, WHOLE_STUDY, AnnualGrowth
from ipmvole.messages import joined, quoted
from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.wording import factor_name, number, span

_SEASONS = {"break": " in the break", "trapping season": " in the trapping season", ALL_YEAR: ""}


def annual_sentences(result: AnnualGrowth) -> list[str]:
    """Return one sentence on λ per year, then one for each transition, and one on what λ leaves
    out.
    """
    values = [
        f"{_with_interval(row, 'lambda')} "
        + ("over the whole study" if row["phase"] == WHOLE_STUDY else f"in {quoted(row['phase'])}")
        for row in result.table.to_dict("records")
    ]
    opening = (
        f"Through a whole year, λ was {joined(values)}. The estimated numbers changed by a factor "
        f"of {number(result.realised, 2)} a year."
    )
    if any(note.topic == "hindcast" for note in result.notes):
        return [f"{opening} The mean rates thus overstate growth, so do not rely on λ per year."]
    sentences = [opening]
    sentences += [_transition(result, row) for row in result.differences.to_dict("records")]
    if any(note.topic == "breaks" for note in result.notes):
        sentences.append(
            "λ per year is a lower bound, because young that are born and mature within a break in "
            "trapping pass for adult immigrants, which it leaves out."
        )
    if any(note.topic == "realised growth" for note in result.notes):
        sentences.append("Many animals entered as adults, so the numbers did better than λ says.")
    return sentences


def _transition(result: AnnualGrowth, change: Mapping[Any, Any]) -> str:
    before, after = change["before"], change["after"]
    opening = f"From {quoted(before)} to {quoted(after)}"
    amount = _with_interval(change, "difference", signed=True)
    if change["low"] <= 0 <= change["high"]:
        return f"{opening}, its change of {amount} cannot be told from none."
    parts = result.contributions
    parts = parts[(parts["before"] == before) & (parts["after"] == after)]
    largest = parts.to_dict("records")[(parts["contribution"] * change["difference"]).argmax()]
    rate = factor_name(largest["function"], result.subject or Subject())
    season = _SEASONS.get(largest["season"], f" in {largest['season']}")
    doubt = ", though that may be chance" if largest["low"] <= 0 <= largest["high"] else ""
    return (
        f"{opening} it changed by {amount}. The largest part, "
        f"{_with_interval(largest, 'contribution', signed=True)}, came from {rate}{season}{doubt}."
    )


def _with_interval(row: Mapping[Any, Any], column: str, signed: bool = False) -> str:
    value, interval = (
        number(row[column], 2, signed=signed),
        span(row["low"], row["high"], 2, signed=signed),
    )
    return f"{value} ({interval})" if interval else value
