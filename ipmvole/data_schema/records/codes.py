"""This module finds what the codes in a column mean. A code that is not known is never guessed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.data_schema.settings.writing import assignment
from ipmvole.messages import listing
from ipmvole.tables.cells import Cells
from ipmvole.tables.text import MISSING_MARKS, NO, YES, Texts, code_key, is_among, per_value


def _words(text: str) -> tuple[str, ...]:
    return tuple(word.replace("~", " ") for word in text.split())


USUAL = {
    "male": _words("m male males m. ♂ mâle macho männlich"),
    "female": _words("f female females f. fem ♀ femelle hembra weiblich"),
    "juvenile": _words(
        "j juv juv. juvenile juveniles young immature imm sa sub subad subad. subadult sub-adult "
        "sub~adult"
    ),
    "adult": _words("a ad ad. adult adults mature"),
    "reproductive": YES
    + _words("reproductive breeding breeder active scrotal scr descended pregnant lactating")
    + _words("gravid enlarged"),
    "non_reproductive": NO
    + _words("inactive abdominal abd undescended not")
    + tuple(
        start + word
        for start in ("non", "non-", "non ", "non_", "not ")
        for word in (
            "reproductive",
            "breeding",
            "breeder",
            "scrotal",
            "pregnant",
            "lactating",
            "enlarged",
        )
    ),
    "removed": _words(
        "dead died death removed killed collected euthanised euthanized trap~death dead~in~trap "
        "died~in~trap"
    ),
    "released": _words("released release alive live escaped ok processed"),
    "pregnant": (*YES, "pregnant", "preg", "gravid"),
    "new": (*YES, "new"),
}
_NOT_DETERMINED = _words("u unk undetermined not~recorded")
_TYPED_BLANKS = ("-", "--", "–", "—", ".", "NA", "NaN", "<NA>", "null", "\\N")
# A column of 1 and 2 is half yes and half unknown: a sign of another code, not of slips.
_ONE_SIDED_SHARE = 0.1


def missing_marks(codes: Codes) -> tuple[str, ...]:
    return MISSING_MARKS if codes.missing is None else codes.missing


def tag_placeholders(codes: Codes) -> list[str]:
    return ["", *missing_marks(codes), *(codes.missing_id or ())]


def is_missing(cells: Texts, codes: Codes) -> BoolArray:
    return is_among(cells, ["", *missing_marks(codes)])


def is_labelled(cells: Texts, codes: Codes) -> BoolArray:
    """Mark the cells that are not missing, where "none" is a fair label, as it is for a
    treatment."""
    return ~is_among(cells, ["", *(mark for mark in missing_marks(codes) if mark != "none")])


def is_pregnant(cells: Cells, male: Array, codes: Codes) -> BoolArray:
    """Mark which rows have a code for pregnancy.

    In a column that the sexes share, a male's is none.
    """
    words = USUAL["pregnant"] if codes.pregnant is None else codes.pregnant
    return np.asarray(is_among(cells.text, words) & (male != 1) & cells.given)


def decode(cells: Texts, codes: Codes, one: str, zero: str) -> tuple[Array, BoolArray]:
    """Return 1, 0 or NaN for each cell, and mark the cells that hold a code that is not known."""
    meanings = dict.fromkeys(map(code_key, ["", *missing_marks(codes), *_NOT_DETERMINED]), np.nan)
    for name, value in (one, 1.0), (zero, 0.0):
        if getattr(codes, name) is None:
            meanings |= dict.fromkeys(USUAL[name], value)
    for name, value in (one, 1.0), (zero, 0.0):
        if "" in (getattr(codes, name) or ()):
            meanings |= dict.fromkeys(map(code_key, _TYPED_BLANKS), value)
    for name, value in (one, 1.0), (zero, 0.0):
        meanings |= dict.fromkeys(map(code_key, getattr(codes, name) or ()), value)
    values = per_value(cells, lambda cell: meanings.get(code_key(cell), -1.0), float)
    return np.where(values == -1, np.nan, values), values == -1


def commonest(cells: Texts) -> list[str]:
    """Return the distinct values, the commonest first."""
    counts: dict[Any, int] = pd.Series(cells).value_counts().to_dict()
    return sorted(filter(counts.get, counts), key=lambda value: (-counts[value], value))


def usual_spellings(cells: Texts) -> dict[str, str]:
    """Return the commonest spelling of each code, by its `code_key`."""
    return {code_key(cell): cell for cell in reversed(commonest(cells))}


def majority(groups: np.ndarray, values: np.ndarray) -> pd.Series:
    """Return each group's commonest value (the least, in a tie), indexed by group."""
    counts = pd.DataFrame({"group": groups, "value": values}).groupby(["group", "value"]).size()
    best = counts.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("group")
    return best.set_index("group")["value"]


def usual_values(groups: IntArray, values: IntArray) -> IntArray:
    """Give each row its group's commonest value, where -1 is no value."""
    known = values >= 0
    return majority(groups[known], values[known]).reindex(groups, fill_value=-1).to_numpy(int)


def numbered(cells: Cells, absent: BoolArray) -> IntArray:
    """Return a number for each distinct code, in their order, and -1 where `absent`."""
    return np.where(absent, -1, pd.factorize(per_value(cells.text, code_key), sort=True)[0])


def code_setting(name: str, cells: Texts) -> str:
    """Write the line of settings that gives every one of these cells that meaning."""
    return f"codes.{assignment(name, commonest(cells)[:12])}"


def require_known(cells: Cells, values: Array, unknown: BoolArray, names: Sequence[str]) -> None:
    """Stop where the usual words cannot be what the column is written in."""
    known = values[~np.isnan(values)]
    one_sided = len(np.unique(known)) == 1 and unknown.sum() > _ONE_SIDED_SHARE * len(values)
    if unknown.sum() > len(known) or one_sided:
        raise cells[unknown].refusal(
            f"is not a code that ipmvole knows, and {unknown.sum():,} of the column's "
            f"{unknown.sum() + len(known):,} entries are like it. It holds "
            f"{listing(commonest(cells.text))}. List their meanings under codes.{names[0]} and "
            f"codes.{names[1]}.",
        )
