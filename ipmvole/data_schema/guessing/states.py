"""This module finds which columns hold an animal's states, judged by its sex, its size and its
history.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.guessing.sample import Guess, Sample, is_usual_name
from ipmvole.data_schema.identity.behaviour import Misfits, Recurrences
from ipmvole.data_schema.records.codes import USUAL, commonest, decode, usual_spellings
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import NO, YES, is_among, name_key

_DEATH = re.compile(r"\b(mort|mortality|dead|died|killed|euthani[sz]ed)\b", re.IGNORECASE)
_BROUGHT_IN = re.compile(r"releas|introduc|transloc|stock|\badded|brought|founder", re.IGNORECASE)
_REMARKS = ("note", "remark", "comment")


@dataclass(frozen=True, eq=False)
class Animals:
    """This holds what is known of each row once the tag, time, sex and size are guessed.

    Attributes:
        tag: a number for each tag, or -1.
        male, size: NaN where unknown.
    """

    tag: IntArray
    time: Array
    male: Array
    size: Array
    found: Recurrences

    def _at(self, end: Literal["min", "max"]) -> BoolArray:
        return (self.tag >= 0) & (
            self.time == pd.Series(self.time).groupby(self.tag).transform(end).to_numpy()
        )

    @property
    def first(self) -> BoolArray:
        return self._at("min")

    @property
    def returns(self) -> BoolArray:
        """This marks which rows are of an animal that is seen again later."""
        return (self.tag >= 0) & ~self._at("max")

    def constancy(self, kinds: IntArray) -> float:
        """Return 1 if each animal keeps its value, 0 if it keeps it no more than by
        chance, or NaN."""
        before, after = kinds[self.found.before], kinds[self.found.after]
        known = (before >= 0) & (after >= 0)
        shares = np.bincount(after[known]) / max(known.sum(), 1)
        by_chance = known.sum() * (1 - shares @ shares)
        return Misfits(known.sum(), (before != after)[known].sum(), round(by_chance)).skill


def _explained(kinds: IntArray, values: Array) -> float:
    """Return the share of the variance in rank that the kinds explain, beyond what chance would."""
    known = ~np.isnan(values)
    ranks = pd.Series(values[known]).rank()
    if ranks.nunique() < 2:
        return 0.0
    groups = ranks.groupby(kinds[known])
    return float(groups.transform("mean").var() / ranks.var() - 3 * groups.ngroups / len(ranks))


def share_known(sample: Sample, column: str, one: str, zero: str) -> tuple[float, bool]:
    """Return the share of a column's entries that are usual words for two meanings, and if both
    occur.
    """
    values = decode(sample[column], Codes(), one, zero)[0][sample.filled(column)]
    known = values[~np.isnan(values)]
    return len(known) / len(values), len(known) > 0 and 0.02 < known.mean() < 0.98


def guess_pair(sample: Sample, free: Sequence[str], role: str, one: str, zero: str) -> Guess | None:
    """Guess the column of sex or of stage, by its usual words or else by its name."""
    named = sample.named(role, free)
    known = {
        column: share_known(sample, column, one, zero)
        for column in free
        if sample.holds_codes(column)
    }
    shown = [x for x, (share, both) in known.items() if share > 0.8 and (both or x in named)]
    if best := [*(x for x in named if x in shown), *shown][:1]:
        sure = best[0] in named or (role == "sex" and len(shown) == 1)
        return Guess((best[0],), f"It holds usual words for {one} and {zero}.", sure)
    return Guess((named[0],), "", is_usual_name(named[0], role)) if named else None


def _by_value(
    sample: Sample, column: str, animals: Animals, marks: Array | BoolArray
) -> pd.DataFrame:
    """Give each value of a column its `size` among the tagged rows, and the `mean` of `marks`."""
    used = (animals.tag >= 0) & ~np.isnan(animals.time)
    groups = pd.Series(marks[used], dtype=float).groupby(sample[column].to_numpy(object)[used])
    return groups.agg(["size", "mean"])


def guess_new(sample: Sample, free: Sequence[str], animals: Animals) -> Guess | None:
    """Guess the column with codes for an animal's first capture, which its later captures lack."""
    first = animals.first
    for column in sorted(free, key=lambda column: not is_usual_name(column, "new")):
        if not sample.holds_codes(column) or animals.returns.sum() < 20:
            continue
        values = _by_value(sample, column, animals, first)
        opening = values[(values["mean"] > 0.85) & (values.index != "")]
        marked = sample[column].isin(opening.index).to_numpy()
        if marked[first].mean() > 0.8 and marked[(animals.tag >= 0) & ~first].mean() < 0.15:
            codes = tuple(commonest(sample[column][marked]))
            usual = bool(is_among(np.array(codes[:1], object), USUAL["new"]).all())
            evidence = f"It has {listing(codes, 4)} at most first captures, and seldom later."
            return Guess((column,), evidence, usual, () if usual else (("new", codes),))
    named = sample.named("new", free)
    return Guess((named[0],)) if named else None


def guess_added(sample: Sample, columns: Sequence[str], animals: Animals) -> Guess | None:
    """Guess a column with words such as "release", if they stand only at an animal's first row."""
    for column in filter(sample.holds_codes, columns):
        words = [value for value in commonest(sample[column]) if _BROUGHT_IN.search(value)]
        if not words:
            continue
        values = _by_value(sample, column, animals, animals.first).reindex(words).dropna()
        values = values[values["mean"] > 0.95]
        if (count := int(values["size"].sum())) >= 3:
            said = f"{listing(values.index, 4)} in {quoted(column)}"
            evidence = f"The first row of {count:,} animals has {said}."
            return Guess((column,), evidence, False, (("added", tuple(values.index)),))
    return None


def _removal(
    column: str, codes: Sequence[str], sample: Sample, animals: Animals, sure: bool = False
) -> Guess:
    rows = is_among(sample[column], codes) & (animals.tag >= 0)
    again = int(animals.returns[rows].sum())
    evidence = f"Of {rows.sum():,} animals with {listing(codes, 4)}, {again:,} were seen again."
    return Guess(
        (column,), evidence, sure and again <= 0.1 * rows.sum(), (("removed", tuple(codes)),)
    )


def _noted_deaths(sample: Sample, columns: Sequence[str], animals: Animals) -> Guess | None:
    """Return the column that most often speaks of death, in rows whose animals mostly do not
    return.
    """
    best, most = None, 0
    for column in columns:
        words = [value for value in commonest(sample[column]) if _DEATH.search(value)]
        if not words:
            continue
        returning = _by_value(sample, column, animals, animals.returns)["mean"]
        cells = sample[column][
            sample[column].isin([x for x in words if not returning.get(x, 0) > 0.5])
        ]
        if len(cells) > most:
            spellings = usual_spellings(cells).values()
            best, most = (column, [x for x in commonest(cells) if x in spellings]), len(cells)
    return _removal(*best, sample, animals) if best else None


def _last_seen(sample: Sample, free: Sequence[str], animals: Animals) -> Guess | None:
    """Return a column with rare codes after which known animals are never seen again."""
    returns = animals.returns
    usual = (
        pd.Series(returns)
        .where(animals.tag >= 0)
        .groupby(animals.time)
        .transform("mean")
        .to_numpy()
    )
    for column in filter(sample.holds_codes, free):
        values, expected, known = (
            _by_value(sample, column, animals, x) for x in (returns, usual, ~animals.first)
        )
        ending = (values["size"] * expected["mean"] >= 10) & (
            values["mean"] < 0.1 * expected["mean"]
        )
        ending &= (
            (known["mean"] > 0.2) & (values["size"] < 0.1 * len(sample)) & (values.index != "")
        )
        if ending.any():
            return _removal(column, list(values.index[ending]), sample, animals)
    return None


def guess_fate(
    sample: Sample, free: Sequence[str], states: Sequence[str], animals: Animals
) -> Guess | None:
    """Guess the column that tells of removal or death. It may also be one of the `states`."""
    for column in sample.named("fate", free):
        yes = commonest(sample[column][is_among(sample[column], YES)])
        switch = is_among(sample[column], YES + NO)[sample.filled(column)].mean() > 0.9
        if switch and yes:
            return _removal(column, yes, sample, animals, sure=True)
        if switch or is_usual_name(column, "fate"):
            return Guess((column,)) if is_usual_name(column, "fate") else None
    remarks = [x for x in free if name_key(x).startswith(_REMARKS) or sample.holds_codes(x)]
    return _noted_deaths(sample, [*states, *remarks], animals) or _last_seen(sample, free, animals)


def _sign_of_breeding(sample: Sample, column: str, animals: Animals) -> float:
    """Score a column above 0 if its values go with size, change within animals, and go with sex or
    say yes.
    """
    kinds = sample.kinds(column)
    by_size = _explained(kinds, animals.size)
    state = decode(sample[column], Codes(), "reproductive", "non_reproductive")[0]
    heavier = pd.Series(animals.size).groupby(state == 1).median()
    says_yes = share_known(sample, column, "reproductive", "non_reproductive")[
        0
    ] > 0.9 and heavier.get(True, np.nan) > heavier.get(False, np.nan)
    by_sex = _explained(kinds, animals.male)
    fixed = animals.constancy(kinds + 1) > 0.95
    return by_size + by_sex if by_size > 0.01 and (says_yes or by_sex > 0.05) and not fixed else 0.0


def guess_reproductive(sample: Sample, free: Sequence[str], animals: Animals) -> Guess | None:
    """Guess every column of reproductive state that is in the usual words, or else the likeliest
    one.
    """
    named, words = sample.named("reproductive", free), set(USUAL["reproductive"]) - {*YES, "active"}
    coded = [column for column in free if sample.holds_codes(column)]
    signs = {x: _sign_of_breeding(sample, x, animals) for x in coded if sample.distinct(x) <= 30}
    spoken = [x for x in coded if is_among(sample[x], words)[sample.filled(x)].mean() > 0.05]
    shown = sorted((x for x in signs if signs[x] > 0), key=lambda x: -signs[x])
    every = list(dict.fromkeys([*named, *spoken, *shown]))
    if not every:
        return None
    plain = [
        x
        for x in every
        if x in (*named, *spoken)
        and share_known(sample, x, "reproductive", "non_reproductive")[0] > 0.8
    ]
    chosen = plain if every[0] in plain else every[:1]
    evidence = [
        f"{quoted(x)} holds usual words for breeding."
        if x in plain
        else f"{quoted(x)} changes within animals, and goes with their size."
        for x in chosen
        if x in (*plain, *shown)
    ]
    if rest := [column for column in every if column not in chosen]:
        evidence.append(
            f"{listing(rest, 6)} may tell of breeding too. List all that do, and any yes is yes."
        )
    sure = not rest and (chosen == plain or is_usual_name(chosen[0], "reproductive"))
    return Guess(tuple(chosen), " ".join(evidence), sure)


def guess_pregnant(sample: Sample, animals: Animals) -> Guess | None:
    """Guess the column that is named for pregnancy, or else one that holds a word for it."""
    words = set(USUAL["pregnant"]) - {*YES}
    for column in filter(sample.holds_codes, sample.columns):
        named = name_key(column).startswith(("preg", "gravid"))
        cells = sample[column][animals.male != 1]
        if is_among(cells, USUAL["pregnant"] if named else words).any():
            return Guess((column,))
        if named and (codes := commonest(cells[is_among(cells, ["p"])])):
            return Guess((column,), codes=(("pregnant", tuple(codes)),))
    return None


def guess_grouping(
    sample: Sample, free: Sequence[str], role: str, animals: Animals
) -> Guess | None:
    """Guess the site or the species, which an animal keeps.

    Without a name for it, none is chosen.
    """
    named = sample.named(role, free)
    if role == "site":
        # Of a study's one site and its several grids, the grids are what is trapped.
        named.sort(key=lambda column: sample.distinct(column) == 1)
    for column in named:
        kept = animals.constancy(sample.kinds(column))
        if is_usual_name(column, role) or kept > 0.7:
            evidence = (
                ""
                if np.isnan(kept)
                else f"An animal {'mostly keeps' if kept > 0.5 else 'often changes'} its value."
            )
            return Guess((column,), evidence, is_usual_name(column, role) and not kept <= 0.5)
    fixed = [
        column
        for column in free
        if sample.holds_codes(column)
        and sample.filled(column).mean() > 0.8
        and animals.constancy(sample.kinds(column)) > 0.8
        and _explained(sample.kinds(column), animals.male) < 0.2
        and (_explained(sample.kinds(column), animals.size) > 0.2) == (role == "species")
    ]
    if not fixed:
        return None
    size = ", which goes with their size" * (role == "species")
    return Guess(
        (), f"Animals keep their value of {listing(fixed, 4)}{size}. It may be the {role}.", False
    )
