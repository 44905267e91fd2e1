"""This module guesses every column of an export, in the order in which each helps to judge the
next.
"""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.guessing import states
from ipmvole.data_schema.guessing.sample import Guess, Sample, is_usual_name
from ipmvole.data_schema.guessing.tags import (
    Candidate,
    follows_on,
    guess_other_tags,
    guess_tag,
    try_as_tags,
)
from ipmvole.data_schema.guessing.times import guess_times
from ipmvole.data_schema.identity.behaviour import find_recurrences
from ipmvole.data_schema.records.codes import decode
from ipmvole.data_schema.records.columns import ROLES, one_time, usual_names
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import listing
from ipmvole.tables.text import name_key

_LEAST_SIZES = 8
"""A column with fewer distinct numbers is taken for codes."""
_BY_NAME_ALONE = ("phase", "status", "effort", "previous_id")


class _Guesses(dict[str, Guess]):
    def add(self, role: str, guess: Guess | None) -> None:
        if guess is not None:
            self[role] = guess

    def column(self, role: str) -> str | None:
        return next(iter(self[role].columns), None) if role in self else None

    def free(self, sample: Sample, role: str) -> list[str]:
        """Return the filled columns that have no meaning yet, and lack our name for
        another `role`."""
        taken = {column for guess in self.values() for column in guess.columns}
        # A column called "id" may merely number the rows, and a "status" may be anything.
        reserved = {
            name_key(other)
            for other in ROLES
            if other not in (role, "id", "status", "pregnant", "group")
        }
        return [x for x in sample.columns if x not in taken and name_key(x) not in reserved]


def _male(sample: Sample, column: str | None, settings: Settings) -> Array:
    """Return 1 for a male and 0 for a female. Unusual codes are told apart, but may be swapped."""
    if column is None:
        return np.full(len(sample), np.nan)
    male = decode(sample[column], settings.codes, "male", "female")[0]
    if len(np.unique(male[~np.isnan(male)])) == 2:
        return male
    kinds = sample.kinds(column)
    two = pd.Series(kinds[kinds >= 0]).value_counts().index[:2]
    return np.where(np.isin(kinds, two), kinds == two[0], np.nan)


def _is_measure(sample: Sample, column: str) -> bool:
    sizes = sample.sizes(column)
    return len(np.unique(sizes[~np.isnan(sizes)])) >= _LEAST_SIZES


def _named_sizes(sample: Sample, free: list[str]) -> list[str]:
    named = sample.named("mass", free)
    return [x for x in named if is_usual_name(x, "mass") or _is_measure(sample, x)]


def _like_a_size(sizes: Array, tag: Candidate, time: Array) -> float:
    """Score a measure highly if it is well filled, varies much, and rises more often than
    it falls."""
    low, middle, high = np.nanquantile(sizes, [0.25, 0.5, 0.75])
    change, gap = (x[tag.found.after] - x[tag.found.before] for x in (sizes, time))
    # From one night to the next, trapped animals tend to lose mass.
    long = gap >= np.quantile(gap[~np.isnan(change)], 0.75)
    rising = np.nanmean(np.sign(change[long]))
    return float((high - low) / (abs(middle) or 1) * np.isfinite(sizes).mean() * max(rising, 0.01))


def _guess_mass(
    sample: Sample, free: list[str], tag: Candidate | None, time: Array
) -> Guess | None:
    """Guess the column that is named so, or else the likeliest of those that follow on in an
    animal.
    """
    named = _named_sizes(sample, free)
    measures = [column for column in free if _is_measure(sample, column)]
    tests = {x: follows_on(tag.found, sample.sizes(x)) for x in measures} if tag else {}
    following = [column for column, test in tests.items() if test.skill >= 0.5]

    if tag:
        following.sort(key=lambda column: -_like_a_size(sample.sizes(column), tag, time))
    usable = [x for x in named if is_usual_name(x, "mass") or x in following]
    if not (ranked := [*usable, *named, *following]):
        return None
    best, evidence = ranked[0], []
    filled = sample.filled(best)[tag.value >= 0].mean() if tag else 1.0
    if best in following:
        evidence.append("It follows on from one capture of an animal to the next.")
    if filled < 0.3:
        evidence.append(f"Only {filled:.0%} of the tagged rows have it.")
    sure = bool(usable) and filled >= 0.3 and (is_usual_name(best, "mass") or len(usable) == 1)
    if not sure and (others := [column for column in following if column != best]):
        evidence.append(f"Other measures are {listing(others, 4)}.")
    return Guess((best,), " ".join(evidence), sure)


def _usual_column(sample: Sample, role: str, free: list[str], settings: Settings) -> Guess | None:
    """Return the column that would be read unasked, unless it is empty."""
    found = (sample.table.find(name) for name in usual_names([sample.table], role, settings))
    return next((Guess((column,)) for column in found if column in free), None)


def _guess_animals(
    sample: Sample, guesses: _Guesses, time: Array, settings: Settings
) -> states.Animals:
    """Add the sex, the tags and the size to the guesses."""
    guesses.add(
        "sex", states.guess_pair(sample, guesses.free(sample, "sex"), "sex", "male", "female")
    )
    male, free = _male(sample, guesses.column("sex"), settings), guesses.free(sample, "mass")
    named = _named_sizes(sample, free)
    measures = [x for x in named if _is_measure(sample, x)] or [
        x for x in free if _is_measure(sample, x)
    ]
    site = next((x for x in sample.named("site", sample.columns) if sample.distinct(x) > 1), None)
    candidates = try_as_tags(
        sample, [x for x in free if x not in (*named, site)], time, male, measures, site
    )
    guesses["id"], tag = guess_tag(sample, candidates)
    if tag is not None:
        previous = sample.named("previous_id", free)
        others = [one for one in candidates if one.column not in previous]
        guesses.add("other_ids", guess_other_tags(sample, tag, others))
    guesses.add("mass", _guess_mass(sample, guesses.free(sample, "mass"), tag, time))
    mass, none = guesses.column("mass"), np.full(len(sample), -1)
    size = sample.sizes(mass) if mass else np.full(len(sample), np.nan)
    found = tag.found if tag else find_recurrences(none, time)
    return states.Animals(tag.value if tag else none, time, male, size, found)


def _guess_added(sample: Sample, guesses: _Guesses, animals: states.Animals) -> None:
    """Add the codes of animals that were brought in, and their column if it has no use yet."""
    homes = {guesses.column(role): role for role in ("fate", "new") if role in guesses}
    vacant = [role for role in ("new", "fate") if role not in guesses]
    columns = [
        x for x in sample.columns if x in homes or (vacant and x in guesses.free(sample, vacant[0]))
    ]
    if added := states.guess_added(sample, columns, animals):
        guesses["added"] = added
        if added.columns[0] not in homes:
            guesses[vacant[0]] = Guess(added.columns, "It holds the codes under codes.added.")


def guess_columns(sample: Sample, settings: Settings) -> dict[str, Guess]:
    """Return the guess for each setting of [columns] that has one, and for `codes.added` as
    "added".
    """
    times, time = guess_times(sample)
    guesses = _Guesses(times)
    for role in _BY_NAME_ALONE:
        named = sample.named(role, guesses.free(sample, role))
        usual = _usual_column(sample, role, guesses.free(sample, role), settings)
        guesses.add(role, Guess((named[0],)) if named else usual)
    animals = _guess_animals(sample, guesses, time, settings)
    guesses.add(
        "stage",
        states.guess_pair(sample, guesses.free(sample, "stage"), "stage", "adult", "juvenile"),
    )
    guesses.add("new", states.guess_new(sample, guesses.free(sample, "new"), animals))
    for role in "species", "site":
        guesses.add(role, states.guess_grouping(sample, guesses.free(sample, role), role, animals))
    fates = sample.named("fate", guesses.free(sample, "fate"))
    free = [column for column in guesses.free(sample, "reproductive") if column not in fates]
    guesses.add("reproductive", states.guess_reproductive(sample, free, animals))
    used = [x for role in ("stage", "sex", "reproductive") if (x := guesses.column(role))]
    guesses.add("fate", states.guess_fate(sample, guesses.free(sample, "fate"), used, animals))
    _guess_added(sample, guesses, animals)
    if settings.preset != "none":
        guesses = _as_in_layout(sample, guesses, settings)
    guesses.add("pregnant", states.guess_pregnant(sample, animals))
    return _with_one_time(guesses)


def _as_in_layout(sample: Sample, guesses: _Guesses, settings: Settings) -> _Guesses:
    """Return a known layout's own columns, with the evidence for those that the values
    chose too."""
    known = _Guesses({role: guess for role, guess in guesses.items() if role == "added"})
    for role in ROLES:
        if usual := _usual_column(sample, role, sample.columns, settings):
            same = role in ("id", "date", "mass") and guesses.column(role) == usual.columns[0]
            known[role] = Guess(usual.columns, guesses[role].evidence if same else "")
    return known


def _with_one_time(guesses: _Guesses) -> dict[str, Guess]:
    """Drop a year that the date makes needless, and take a lone year as the session."""
    found = {role: guess.columns[0] for role, guess in guesses.items() if guess.columns}
    kept = one_time(found)
    alone = {"session": guesses["year"]} if "session" in kept.keys() - found.keys() else {}
    return alone | {
        role: guess for role, guess in guesses.items() if role in kept or role not in found
    }
