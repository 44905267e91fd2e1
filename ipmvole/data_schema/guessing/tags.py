"""Judge which columns are tags by how their values recur."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.guessing.sample import Guess, Sample, is_usual_name
from ipmvole.data_schema.identity.behaviour import (
    NOTABLE_LOSS,
    Misfits,
    Recurrences,
    changes,
    find_recurrences,
    losses,
    refutes,
)
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import is_among, name_key, per_value

_TAG = re.compile(
    r"(l|r|left|right|second)?(eartag|tag|pit|pittag|chip|microchip|transponder|ring)"
    r"(l|r|left|right|\d|id|no|number)?|(l|r|left|right)ear|ear(l|r|left|right|\d|id|no|number)"
)
_DECIMAL = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_BEHAVES, _CONVINCES = 0.5, 0.7
"""This is the skill at which a column may be a tag, and at which it leaves no doubt."""
_NAME_BONUS = 1.3
_CROWDED = 0.7
"""If so many rows repeat a value of the same day, it names a group and not an animal."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """This is a column that is tried as the tag.

    Attributes:
        value: a number for each row's value, or -1 where it has none.
        tests: under the words for what would be a misfit.
        refuted: its rows are so unlike that it cannot be a tag.
        reach: from 0 to 1. It is high if the column is well filled, and if its values seldom come
            twice at one time and last for a short part of the study.
    """

    column: str
    value: IntArray
    found: Recurrences
    tests: dict[str, Misfits]
    refuted: bool
    reach: float

    @property
    def skill(self) -> float:
        """Return the mean over the tests, or NaN if there are none."""
        return float(np.mean([x.skill for x in self.tests.values()])) if self.tests else np.nan

    @property
    def behaves(self) -> bool:
        return self.skill >= _BEHAVES and self.found.crowding < _CROWDED

    def evidence(self) -> str:
        if self.found.crowding >= _CROWDED:
            return f"{self.found.crowding:.0%} of its rows repeat a value of the same day"
        if len(self.found.before) == 0:
            return "no value recurs at a later time"
        said = [test.in_words(words) for words, test in self.tests.items()]
        return "; ".join(said) or "too few values recur on animals that differ to test it"


def follows_on(found: Recurrences, sizes: Array) -> Misfits:
    """Test whether an animal's numbers follow on from one capture to the next.

    Nothing is tested if they hardly ever change, like a trap's coordinates.
    """
    change = sizes[found.after] - sizes[found.before]
    change = change[~np.isnan(change)]
    return losses(found, sizes) if (change != 0).sum() > 0.3 * len(change) else Misfits()


def _values(sample: Sample, column: str) -> IntArray:
    """Return the column without its placeholders: 0, -1, and values far commoner than the rest."""
    value = np.where(is_among(sample[column], ("0", "-1")), -1, sample.kinds(column))
    counts = np.bincount(value + 1)[1:]
    if (counts > 0).sum() < 50:
        return value
    common = np.flatnonzero(counts > 10 * np.quantile(counts[counts > 0], 0.95))
    return np.where(np.isin(value, common), -1, value)


def _reach(value: IntArray, time: Array, found: Recurrences) -> float:
    used = (value >= 0) & ~np.isnan(time)
    if not used.any():
        return 0.0
    times = pd.Series(time[used]).groupby(value[used])
    lasting = (times.transform("max") - times.transform("min")).mean() / (np.ptp(time[used]) or 1)
    return float(used.mean() ** 0.25 * (1 - found.crowding) * (1 - 0.75 * lasting))


def _try(
    sample: Sample, column: str, value: IntArray, time: Array, male: Array, measures: Sequence[str]
) -> Candidate:
    found = find_recurrences(value, time)
    if found.crowding >= _CROWDED and not is_usual_name(column, "id"):
        return Candidate(column, value, found, {}, True, 0.0)
    sizes = {name: follows_on(found, sample.sizes(name)) for name in measures if name != column}
    tests, sex = {}, changes(found, male)
    if not np.isnan(sex.skill):
        tests["the sex changes"] = sex
    notable = Misfits()
    if sizes := {name: test for name, test in sizes.items() if not np.isnan(test.skill)}:
        # Of several measures, one with few recurrences could come first by chance.
        best = max(
            sizes, key=lambda x: (sizes[x].by_chance - sizes[x].own) / (sizes[x].by_chance + 10)
        )
        tests[f"{quoted(best)} falls sharply"] = sizes[best]
        notable = losses(found, sample.sizes(best), NOTABLE_LOSS)
    return Candidate(
        column, value, found, tests, refutes([sex, notable]), _reach(value, time, found)
    )


def try_as_tags(
    sample: Sample,
    columns: Sequence[str],
    time: Array,
    male: Array,
    measures: Sequence[str],
    site: str | None,
) -> list[Candidate]:
    """Test each of the columns that could be a tag, over the whole study and within each site."""
    candidates = []
    for column in columns:
        decimals = per_value(sample[column], lambda cell: bool(_DECIMAL.fullmatch(cell)), bool)
        named = bool(sample.named("id", [column]))
        if not is_usual_name(column, "id") and (
            decimals.sum() > 0.3 * sample.filled(column).sum()
            or (not named and sample.distinct(column) < 5)
        ):
            continue
        value = _values(sample, column)
        tried = _try(sample, column, value, time, male, measures)
        if named and site is not None and not tried.skill > 0.9:
            own = np.where(
                value < 0, -1, value * (sample.kinds(site).max() + 2) + sample.kinds(site) + 1
            )
            by_site = _try(sample, column, own, time, male, measures)
            tried = by_site if by_site.skill > tried.skill + 0.2 else tried
        candidates.append(tried)
    return candidates


def _agreement(one: Candidate, other: Candidate) -> float:
    """Measure how often a recurring value of either column has the same value of the other, at
    worst.
    """
    shares = []
    for own, partner in (one, other), (other, one):
        before, after = partner.value[own.found.before], partner.value[own.found.after]
        both = (before >= 0) & (after >= 0)
        shares.append((before == after)[both].mean() if both.sum() >= 5 else np.nan)
    return float(np.min(shares))


def guess_tag(sample: Sample, candidates: Sequence[Candidate]) -> tuple[Guess, Candidate | None]:
    """Return the guess, which has no column if none can be told, and the candidate that
    it names."""
    by_name = {one.column: one for one in candidates}
    named = [by_name[column] for column in sample.named("id", list(by_name))]

    def merit(one: Candidate) -> float:
        return one.skill * one.reach * (_NAME_BONUS if one in named else 1)

    ranked = sorted((one for one in candidates if one.behaves), key=merit, reverse=True)
    best: Candidate | None
    if ranked:
        # Of an animal's several tags, the main one has the more usual name, or is in more rows.
        top = ranked[0]
        equals = [
            x
            for x in ranked
            if x is top or (merit(x) > 0.8 * merit(top) and _agreement(x, top) >= 0.8)
        ]
        best = min(equals, key=lambda x: ([*named, x].index(x), (x.value < 0).sum()))
        rivals = [
            x.column
            for x in ranked
            if x is not best and merit(x) > 0.6 * merit(best) and not _agreement(x, best) >= 0.8
        ]
        sure = best in named and best.skill >= _CONVINCES and not rivals
        evidence = f"It behaves like a tag: {best.evidence()}."
        evidence += f" So does {listing(rivals, 3)}, on other animals." if rivals else ""
    else:
        best = next((x for x in named if not x.refuted and len(x.found.before)), None)
        sure = best is not None and name_key(best.column) == "id" and len(named) == 1
        evidence = "The values cannot tell which column is the tag."
        if best is not None:
            evidence = (
                f"It is chosen by its name, since the values do not show it: {best.evidence()}."
            )
    for one in named:
        misleading = is_usual_name(one.column, "id") or _TAG.fullmatch(name_key(one.column))
        if misleading and one is not best and (one.refuted or not len(one.found.before)):
            evidence += f" {quoted(one.column)} is named like a tag, but {one.evidence()}."
    return Guess((best.column,) if best else (), evidence, sure), best


def guess_other_tags(
    sample: Sample, tag: Candidate, candidates: Sequence[Candidate]
) -> Guess | None:
    """Guess the columns whose values go one to one with the tag's, or are named as tags and may do
    so.
    """
    columns, sure, said = [], True, []
    for one in candidates:
        named = bool(_TAG.fullmatch(name_key(one.column)))
        if one is tag or one.refuted or (one.value < 0).all():
            continue
        agreement = _agreement(one, tag)
        if agreement >= 0.8 and (named or (one.value >= 0).sum() > 0.05 * (tag.value >= 0).sum()):
            said.append(
                f"{quoted(one.column)} goes with the tag in {agreement:.0%} of recurrences."
            )
            sure &= named or bool(sample.named("id", [one.column]))
        elif named and np.isnan(agreement):
            said.append(f"{quoted(one.column)} is named like a tag, but recurs too seldom to tell.")
            sure = False
        else:
            continue
        columns.append(one.column)
    return Guess(tuple(columns), " ".join(said), sure) if columns else None
