"""This module refuses the layouts of other mark-recapture programs by name, and says how to convert
them.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from ipmvole.errors import InputError
from ipmvole.messages import listing
from ipmvole.tables.text import name_key

_NEEDED = (
    "ipmvole needs a row for each capture, with the animal's tag, the date or session, its mass, "
    "and its stage or reproductive state"
)
_FEWEST_COLUMNS = 4
_FEWEST_OCCASIONS = 3

_MARK_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_MARK_RECORD = re.compile(r"[\w.]{2,}(?:[ \t]+-?\d[\d.]*)+[ \t]*;")
_SECR_HEADING = re.compile(
    r"^#\s*session\W+\w*id\W+occasion\W+(?:detector|trap|x\b).*", re.I | re.M
)
_SECR_RECORD = re.compile(r"\S+\s+\S+\s+-?\d+\s+\S+")
_MASS = re.compile(r"mass|weight|wgt|wt")
_TIME = re.compile(r"dat[eu]|day|year|month|week|time|session|period|occasion|night|fecha")
_NUMBERED = re.compile(r"(\D*)\d+")
_PER_OCCASION = re.compile(
    rf"|[stvwxy]|occ|cap|capture|visit|.*(?:{_MASS.pattern}|{_TIME.pattern}).*"
)


def _secr(name: str) -> InputError:
    return InputError(
        f"{name}: this looks like a capture file for secr (session, ID, occasion, detector). "
        f"{_NEEDED}. Give it the field records that this file was made from; or add those columns, "
        "under a first row of column names without #. Trap positions are not used."
    )


def refuse_foreign_text(name: str, start: bytes) -> None:
    """Stop at a MARK or secr input file, from its first bytes."""
    text = start.decode("utf-8-sig", errors="replace")
    lines = [line for line in map(str.strip, _MARK_COMMENT.sub("", text).splitlines()) if line]
    if 2 * sum(bool(_MARK_RECORD.fullmatch(line)) for line in lines) > len(lines):
        raise InputError(
            f"{name}: this is an input file for MARK (.inp), with a capture history for each "
            f"animal. {_NEEDED}. Give it the field records that the histories were made from."
        )
    heading = _SECR_HEADING.search(text)
    if heading and not _MASS.search(heading[0].casefold()):
        raise _secr(name)
    # Without its heading, it is four cells a line, of which the first seldom changes.
    records = [line for line in lines[:50] if not line.startswith("#")]
    if len(records) > 3 and all(map(_SECR_RECORD.fullmatch, records)):
        few_sessions = len({line.split()[0] for line in records}) <= len(records) / 4
        if few_sessions and not any(mark in records[0] for mark in ",;|"):
            raise _secr(name)


def expects_captures(expected: Collection[str]) -> bool:
    """Say whether captures are expected, since only they have a column of masses."""
    return "mass" in expected


def refuse_foreign_columns(name: str, columns: Sequence[str], expected: Collection[str]) -> None:
    """Stop at a table with a row per animal, or secr's columns, where captures are expected."""
    wanted, keys = set(map(name_key, expected)), {name_key(column): column for column in columns}
    if not expects_captures(expected) or len(wanted.intersection(keys)) >= _FEWEST_COLUMNS:
        return
    weighed = any(map(_MASS.search, keys))
    spatial = {"session", "occasion"} <= keys.keys() and keys.keys() & {"detector", "trapid"}
    if spatial and not weighed and len(keys) <= _FEWEST_COLUMNS + 1:
        raise _secr(name)
    if any(_TIME.search(key) and not _NUMBERED.fullmatch(key) for key in keys):
        return
    if histories := [keys[key] for key in ("ch", "history", "capturehistory") if key in keys]:
        raise InputError(
            f"{name}: column {listing(histories)} holds capture histories, as for RMark or marked. "
            f"{_NEEDED}. Give it the field records that the histories were made from."
        )
    families = defaultdict(list)
    for key, column in keys.items():
        numbered = _NUMBERED.fullmatch(key)
        if numbered and key not in wanted and _PER_OCCASION.fullmatch(numbered[1]):
            families[numbered[1]].append(column)
    occasions = max(families.values(), key=len, default=[])
    # Where every column is numbered, as R does with V1, V2..., they merely have no names.
    if _FEWEST_OCCASIONS <= len(occasions) < len(list(filter(None, keys))):
        raise InputError(
            f"{name}: this looks like a wide table, with a row for each animal and a column for "
            f"each occasion ({listing(occasions, 3)}). {_NEEDED}. Reshape it to that long form, "
            "with pandas.melt or R's tidyr::pivot_longer, and drop the rows without a capture."
        )
