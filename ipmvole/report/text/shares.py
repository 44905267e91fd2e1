"""This module gives the shares of the variation in growth, in sentences and as a table."""

import pandas as pd

from ipmvole.counted.growth import UNEXPLAINED
from ipmvole.counted.shares import GrowthShares
from ipmvole.display import Cell, Table
from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.findings import excludes_zero
from ipmvole.report.text.wording import UNDEFINED, capital, factor_label, number, span

SCALES = {"step": "Between steps", "year": "Between years"}
_WORTH_NAMING = 0.1


def _percent(share: float) -> str:
    return UNDEFINED if pd.isna(share) else f"{number(100 * share, 0)}%"


def _interval(low: float, high: float) -> str:
    ends = span(100 * low, 100 * high, 0)
    return ends and f"{ends}%"


def share_sentences(result: GrowthShares) -> list[str]:
    """Return a paragraph for each scale, with the years first."""
    by_scale = dict(list(result.processes.groupby("scale")))
    subject = result.subject or Subject()
    return [
        _paragraph(scale, by_scale[scale].set_index("process"), subject)
        for scale in ("year", "step")
        if scale in by_scale
    ]


def _paragraph(scale: str, rows: pd.DataFrame, subject: Subject) -> str:
    opening = SCALES[scale]
    if scale == "step" and subject.part_of_year:
        opening += f" of {subject.part_of_year}"
    if rows["share"].isna().any():
        return f"{opening}, growth did not vary."
    names = {
        "immigration": "adult immigration",
        "structure": f"the mix of stages and {subject.plural}",
        UNEXPLAINED: "the removal or addition of animals",
    }
    rows = rows.rename(index=names).sort_values("share", ascending=False)

    def stated(name: str, label: str = "") -> str:
        interval = _interval(rows["low"][name], rows["high"][name])
        return _percent(rows["share"][name]) + (f" ({label}{interval})" if interval else "")

    first, *others = rows.index[rows["share"] >= _WORTH_NAMING]
    largest = f"{first} accounts for {stated(first, '95% interval ')} of the variation in growth"
    clauses = [largest, *(f"{name} for {stated(name)}" for name in others)]
    if others:
        clauses[-1] = f"and {clauses[-1]}"
    sentences = [f"{opening}, {', '.join(clauses)}."]
    if rows["low"].iloc[0] <= rows["high"].iloc[1]:
        sentences.append(f"The intervals of {first} and of {rows.index[1]} overlap.")
    for name in rows.index[(rows["share"] <= -_WORTH_NAMING) & ~(rows["high"] >= 0)]:
        sentences.append(f"{capital(name)} damped the variation, with a share of {stated(name)}.")
    return " ".join(sentences)


def share_table(result: GrowthShares) -> Table:
    """Return a row for each factor, and a column for each scale."""
    subject, scales = result.subject or Subject(), result.table["scale"].unique()
    body = [
        [
            Cell(capital(factor_label(str(factor), subject))),
            *(
                Cell(_percent(share), _interval(low, high), bool(excludes_zero(low, high)))
                for share, low, high in rows[["share", "low", "high"]].to_numpy()
            ),
        ]
        for factor, rows in result.table.groupby("factor", sort=False)
    ]
    headers = ["", *(SCALES[scale] for scale in scales)]
    return Table("", headers, [bool(header) for header in headers], body)
