"""This module warns of the kinds of doubtful row that are common enough to move a result."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ipmvole.data_schema.audit import KINDS, Log
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.trait import Trait


class _Limit(NamedTuple):
    """A doubt about identity cuts or joins a whole history, so it is counted among animals."""

    advice: str
    share: float = 0.05
    among: str = "rows"


def _of_animals(advice: str) -> _Limit:
    return _Limit(advice, among="animals")


_CORRECT = "Correct them in the file."
_SAME = "If they are the same animals, set audit.{} = {}."
# The kinds that are not here are routine, or have a warning of their own.
_LIMITS = {
    "long_row": _Limit(_CORRECT, 0.02),
    "no_date": _Limit(_CORRECT, 0.02),
    "no_session": _Limit(_CORRECT, 0.02),
    "no_site": _Limit(_CORRECT),
    "far_date": _Limit('To leave them out, set audit.far_date = "drop".'),
    "two_phases": _Limit('To do without the given phases, set phases.source = "counts".'),
    "no_tag": _Limit('To leave them out of the counts too, set audit.no_tag = "drop".'),
    "tag_conflict": _of_animals(_CORRECT),
    "similar_tags": _of_animals(_SAME.format("similar_tags", '"merge"')),
    "added_again": _of_animals("List only the codes of a first release under codes.added."),
    "two_species": _of_animals(
        'Set audit.two_species = "split" if each species has its own numbers, or "majority" if a '
        "tag is always one animal."
    ),
    "two_sexes": _of_animals('To leave such animals out, set audit.two_sexes = "drop".'),
    "after_death": _of_animals(_SAME.format("after_death", '"flag"')),
    "long_gap": _of_animals(_SAME.format("long_gap", '"flag"')),
    "new_twice": _of_animals('If marks are issued again, set audit.new_twice = "split".'),
    "unknown_sex": _Limit("List every code under codes.male and codes.female."),
    "no_sex": _Limit('To analyse them, set select.sex = "both".'),
    "unreadable_mass": _Limit("If they mean not measured, list them under codes.missing_mass."),
    "impossible_mass": _Limit("If they mean not measured, list them under codes.missing_mass."),
    "mass_jump": _Limit(
        "A tag may be on several animals. If such changes are real, raise audit.mass_jump_ratio."
    ),
    "unknown_reproductive": _Limit(
        "List every code under codes.reproductive and codes.non_reproductive."
    ),
    "stage_reversal": _Limit('To take stage from reproductive state, set columns.stage = "".'),
    "breeding_juvenile": _Limit('To take stage from reproductive state, set columns.stage = "".'),
    "repeated_row": _Limit("Check that no part of the records is there twice."),
}
_LEAST = 3


def warn_of_common_faults(
    log: Log, rows: int, animals: int, trait: Trait, settings: Settings
) -> None:
    """Say what was done. Where the user chose the action, that is no warning."""
    defaults = Settings(format_version=settings.format_version).audit
    for kind, limit in _LIMITS.items():
        entries = [entry for entry in log.entries if entry.kind == kind and entry.affected]
        count = sum(entry.affected for entry in entries)
        total = animals if limit.among == "animals" else rows
        too_small_to_tag = kind == "no_tag" and trait.tagged_from is not None
        if count < _LEAST or count <= limit.share * total or too_small_to_tag:
            continue
        largest = max(entries, key=lambda entry: entry.affected)
        # An action such as `kept apart from "A01"` names another value in each row.
        actions = Counter(str(x).partition('"')[0] for x in np.atleast_1d(largest.action))
        action = max(sorted(actions), key=actions.__getitem__)
        action += "another" if action.endswith(" ") else ""
        chosen = getattr(settings.audit, kind, None) != getattr(defaults, kind, None)
        extent = f"Many rows ({count:,} of {total:,}) have one fault"
        if limit.among == "animals":
            extent = f"Among {total:,} animals, there are {count:,} cases of one fault"
        log.note(
            "info" if chosen else "warning",
            "audit",
            f"{extent}: {KINDS[kind].problem_of(log.trait)}. What was done: {action}."
            + ("" if chosen else f" {limit.advice}"),
        )
