"""Clean the tags: find placeholders, and tags that are ruined, replaced or all but the same."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.presence import shows_animal, weighed_or_sexed
from ipmvole.data_schema.records.rows import Placed, Rows, Tagged
from ipmvole.data_schema.settings.replaced_tags import final_tags
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, quoted

RUINED = re.compile(r"\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+", re.IGNORECASE)
_COUNTED = "counted as caught, but in no capture history"
NOTEWORTHY_SHARE = 0.05
# Cyrillic and Greek letters that pass for Latin, then dashes, then letters that pass for digits.
_LOOK_ALIKES = str.maketrans(
    "\u0410\u0412\u0421\u0415\u041d\u041a\u041c\u041e\u0420\u0422\u0425"
    "\u0391\u0392\u0395\u0397\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7"
    "\u2010\u2011\u2013\u2014\u2212OoIil",
    "ABCEHKM0PTXABEHKMN0PTX-----00111",
)


def in_order(names: np.ndarray) -> pd.Categorical:
    """Return the names, with codes that sort as they do, so that the order of rows cannot
    matter."""
    # Text of fixed width sorts several times faster, but every name takes the room of the longest.
    compact = names.astype(str) if max(map(len, names)) <= 40 else names
    ordered, codes = np.unique(compact, return_inverse=True)
    return pd.Categorical.from_codes(codes, pd.Index(ordered, dtype=object))


def _as_typed(name: str) -> str:
    return name.casefold().replace(" ", "")


def _as_seen(name: str) -> str:
    plain = name if name.isascii() else unicodedata.normalize("NFKC", name)
    return _as_typed(plain.translate(_LOOK_ALIKES))


def _usual_spellings(names: np.ndarray, uses: np.ndarray, key: Callable[[str], str]) -> np.ndarray:
    """Give each name the most used of the spellings that have its key."""
    family = pd.factorize(np.array([key(name) for name in names], object))[0]
    shared = np.flatnonzero(np.bincount(family)[family] > 1)
    usual: dict[int, str] = {}
    for i in sorted(shared, key=lambda i: (-uses[i], names[i])):
        usual.setdefault(family[i], names[i])
    spellings = names.copy()
    spellings[shared] = [usual[family[i]] for i in shared]
    return spellings


def _without_look_alikes(names: np.ndarray, rows: Rows, usable: BoolArray) -> np.ndarray:
    """Return the usual spelling of each name, except of two that were caught on one night."""
    codes = rows.id.text.codes[usable]
    uses = pd.Series(np.bincount(codes, minlength=len(names))).groupby(names).transform("sum")
    spellings = _usual_spellings(names, uses.to_numpy(), _as_seen)
    doubted = pd.Series(spellings).isin(spellings[spellings != names]).to_numpy()[codes]
    seen = pd.Series(names[codes[doubted]]).groupby(
        [spellings[codes[doubted]], rows.night[usable][doubted]]
    )
    apart = seen.nunique().loc[lambda tags: tags > 1].index.get_level_values(0)
    return np.where(pd.Series(spellings).isin(apart), names, spellings)


def clean_tags(placed: Placed, settings: Settings, log: Log) -> Tagged:
    rows = placed.rows
    codes, written = rows.id.text.codes, rows.id.text.categories.to_numpy(object)
    final = final_tags(settings.tags.replaced)
    names = np.array([final.get(cell, cell) for cell in written], object)
    usable = ~rows.untagged
    replaced = (names != written)[codes] & usable
    actions = [f"read as {quoted(name)}" for name in names[codes[replaced]]]
    log.flag("replaced_tag", rows.id[replaced], actions)

    ruined = np.array([bool(RUINED.fullmatch(name)) for name in names], bool)[codes] & usable
    if settings.audit.ruined_tag != "flag":
        usable &= ~ruined

    spellings = _usual_spellings(names, np.bincount(codes, usable, len(names)), _as_typed)
    if settings.tags.look_alikes:
        spellings = _without_look_alikes(spellings, rows, usable)
    similar = (spellings != names)[codes] & usable
    merge = settings.audit.similar_tags == "merge"
    verb = "read as" if merge else "kept apart from"
    actions = [f"{verb} {quoted(name)}" for name in spellings[codes[similar]]]
    tags = len(np.unique(codes[similar]))
    log.flag("similar_tags", rows.id[similar], actions, affected=tags)
    name = in_order(spellings if merge else names)[codes]
    tag = np.where(usable, name.codes.astype(int), -1)
    return Tagged(rows, placed.step, tag, name, ruined, group=np.zeros(len(rows), int))


def _bare_rows(
    loose: Rows, ruined: BoolArray, total: int, settings: Settings, log: Log
) -> BoolArray:
    """Return the animals that count though they have no tag, size or sex."""
    bare = shows_animal(loose, settings) & ~weighed_or_sexed(loose, settings) & ~ruined
    counts = settings.audit.no_tag_or_mass == "count"
    if bare.any() and settings.audit.no_tag == "count":
        outcome = (
            'are counted as caught. If they are empty traps, set audit.no_tag_or_mass = "drop"'
            if counts
            else 'are not counted. If they are animals, set audit.no_tag_or_mass = "count"'
        )
        # A measured animal is no guess, and leaving it out is no matter of taste.
        doubtful = (bare & (loose.measured != counts)).sum()
        log.note(
            "warning" if doubtful > max(0.02 * total, 2) else "info",
            "counts",
            f"Rows with no tag, {log.trait.name} or sex, but with a species, a state or another "
            f"measure ({bare.sum():,} of them), {outcome}.",
        )
    return bare & counts


def set_aside_untagged(tagged: Tagged, settings: Settings, log: Log) -> tuple[Tagged, Placed]:
    """Return the rows with a usable tag, and those without that still count as an animal caught."""
    rows, usable = tagged.rows, tagged.tag >= 0
    log.flag("ruined_tag", rows.id[usable & tagged.ruined], FLAGGED)
    if not usable.any():
        raise rows.id.refusal(
            "is not a usable tag, nor is any other. Check columns.id and codes.missing_id.",
        )
    loose, ruined = rows[~usable], tagged.ruined[~usable]
    animal = ruined | weighed_or_sexed(loose, settings)
    animal |= _bare_rows(loose, ruined, len(rows), settings, log)
    counts = animal & (
        np.where(ruined, settings.audit.ruined_tag, settings.audit.no_tag) == "count"
    )
    for kind, which in ("ruined_tag", ruined), ("no_tag", ~ruined):
        actions = np.where(counts[which], _COUNTED, DROPPED)
        log.flag(kind, loose.id[which], actions, affected=(animal & which).sum())
    if ruined.any():
        log.note(
            "warning" if ruined.sum() > NOTEWORTHY_SHARE * len(rows) else "info",
            "tags",
            f"Tags that a spreadsheet has turned into numbers, like "
            f"{quoted(min(loose.id.text[ruined]))}, cannot tell animals apart. They are in "
            f"{counted(ruined.sum(), 'row')}, left out of the capture histories.",
        )
    return tagged[usable], Placed(loose, tagged.step[~usable])[counts]
