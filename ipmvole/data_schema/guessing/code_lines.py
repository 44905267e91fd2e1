"""This module guesses the [codes] section of a settings file from the values in an export."""

from collections.abc import Mapping

import pandas as pd

from ipmvole.data_schema.guessing.proposals import filler_tags
from ipmvole.data_schema.guessing.sample import Guess
from ipmvole.data_schema.records.codes import USUAL, commonest, is_missing
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.settings.writing import comment, entry, remarked
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import code_key, is_among

_ONCE_REPRODUCTIVE = (
    *("recent", "recently scrotal", "post-scrotal", "regressed", "post-breeding"),
    *("parous", "post-lactating", "postlactating", "post lactating", "spent"),
)
CODES = {
    "sex": ("male", "female"),
    "reproductive": ("reproductive", "non_reproductive"),
    "stage": ("juvenile", "adult"),
    "fate": ("removed",),
    "new": ("new",),
}


def tally(cells: pd.Series, most: int = 12) -> str:
    counts, values = cells.value_counts(), commonest(cells)
    shown = ", ".join(f"{quoted(value)} ({counts[value]:,})" for value in values[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "")


_QUESTIONS = {
    "removed": "these values of {} mean that the animal died in the trap or was removed. It then "
    "does not count as a natural death.",
    "pregnant": "these values of {} mean pregnant.",
    "new": "these values of {} mark a newly tagged animal.",
    "added": "these values of {} mark animals that were brought in and released. They then count "
    "neither as caught nor as immigrants. If they were caught here, delete the line.",
}


def _guessed_lines(guesses: Mapping[str, Guess]) -> dict[str, list[str]]:
    """Guess the lines for each list of codes that was guessed together with its column."""
    lines = {}
    for guess in guesses.values():
        for name, values in guess.codes:
            question = f"TO DO: check that {_QUESTIONS[name].format(quoted(guess.columns[0]))}"
            why = [guess.evidence] * (name == "added") + [question] * (not guess.sure)
            lines[name] = [*comment(" ".join(why)), entry(name, list(values))]
    return lines


def code_lines(
    cells: dict[str, pd.Series], guesses: Mapping[str, Guess], settings: Settings
) -> list[str]:
    lines, guessed = [remarked("[codes]", "case does not matter")], _guessed_lines(guesses)
    for role, names in CODES.items():
        if role not in cells:
            continue
        values = commonest(cells[role][~is_missing(cells[role], settings.codes)])
        lines += comment(f"The {role} column holds {tally(cells[role])}.")
        known = {
            name: getattr(settings.codes, name) or [v for v in values if code_key(v) in USUAL[name]]
            for name in names
        }
        settled = any(getattr(settings.codes, name) for name in names)
        if role == "reproductive" and "sex" in cells and len(cells["sex"]) == len(cells[role]):
            for sex in "male", "female":
                own = cells[role][is_among(cells["sex"], USUAL[sex])]
                lines += comment(f"Among {sex}s: {tally(own)}.") if len(own) else []
        left = [v for v in values if not any(code_key(v) in USUAL[name] for name in names)]
        if cells[role].isin(left).mean() > 0.01 and len(names) == 2 and not settled:
            lines += comment(
                f"TO DO: sort {listing(left)} into the two lists below, and remove the # before "
                "each. A code in neither list is taken as unknown."
            )
        if role == "reproductive":
            lines += comment(
                "If only the first list is set, all else, blanks too, is not reproductive."
            )
        for name in names:
            # The usual words need no setting, and setting one list changes what a blank means.
            active = getattr(settings.codes, name) is not None
            lines += guessed.get(name, [entry(name, known[name], active=active)])
        if role == "reproductive":
            mature = settings.codes.mature or [
                v for v in values if code_key(v) in _ONCE_REPRODUCTIVE
            ]
            remark = "not reproductive now, but proof of being adult"
            lines.append(entry("mature", mature, remark, active=bool(mature)))
            if "pregnant" not in guessed:
                lines.append(entry("pregnant", ["yes"], "in columns.pregnant", active=False))
    return (
        lines
        + guessed.get("pregnant", [])
        + guessed.get("added", [])
        + _placeholder_lines(cells, settings)
    )


def _placeholder_lines(cells: dict[str, pd.Series], settings: Settings) -> list[str]:
    lines, suspects = [], list(settings.codes.missing_id or ())
    if "id" in cells:
        tags = cells["id"][~is_missing(cells["id"], settings.codes)]
        lines += comment(f"The commonest ids are {tally(tags, 5)}.")
        distinct = commonest(tags)
        wordy = [tag for tag in distinct if not any(map(str.isdigit, tag))]
        if not suspects and len(wordy) <= 0.05 * len(distinct):
            fillers = filler_tags(pd.concat([tags, cells.get("other_ids", tags)]))
            # Where animals are numbered from 0, that tag is no commoner than the others.
            counts = tags.value_counts()
            rare = counts.get("0", 0) <= counts.drop("0", errors="ignore").max()
            numbered = bool(rare) and not {"1", "2", "3"}.isdisjoint(distinct)
            zeros = [tag for tag in ("0", "-1")[numbered:] if tag in distinct]
            suspects = (wordy + zeros + fillers)[:10]
    if suspects and not settings.codes.missing_id:
        lines.append(
            "# TO DO: check that these stand for no tag. They are guessed from their form."
        )
    lines.append(entry("missing_id", suspects, "ids that mean no tag", active=bool(suspects)))
    return lines
