"""Decide whether a tag under two species is one animal that was named twice, or two animals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.identity.likeness import unlike
from ipmvole.data_schema.records.codes import is_missing, numbered, usual_values
from ipmvole.data_schema.records.rows import Rows, Tagged
from ipmvole.data_schema.records.states import find_fates
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import quoted

_ACTIONS = {"split": "taken as another animal", "majority": "species changed", "drop": DROPPED}
# Two species that each number their own tags agree in sex only half the time.
_LEAST_AGREEMENT = 0.7


def _with_species(rows: Rows, which: BoolArray, names: np.ndarray) -> Rows:
    """Give some rows another species, also as `select.where` sees them."""
    text = rows.species.text.copy()
    text[which] = names
    where = {
        name: replace(condition, cells=replace(condition.cells, text=text))
        for name, condition in rows.where.items()
        if condition.cells.text.equals(rows.species.text)
    }
    return replace(rows, species=replace(rows.species, text=text), where=rows.where | where)


def _one_animal(
    tagged: Tagged,
    species: IntArray,
    before: IntArray,
    after: IntArray,
    settings: Settings,
    log: Log,
) -> BoolArray:
    """Say of successive rows of a tag whether the later is the same animal, under
    whatever species."""
    rows, fates = tagged.rows, find_fates(tagged.rows, settings)
    renamed = species[before] != species[after]
    possible = ~(
        unlike(tagged, before, after, settings, log.trait)
        | fates.removed[before]
        | fates.marked_new[after]
        | (rows.night[before] == rows.night[after])
    )
    pair = np.sort([species[before], species[after]], axis=0)
    agreement = pd.Series(possible).groupby(list(pair)).transform("mean").to_numpy()
    weighed = np.isfinite(rows.trait[before] + rows.trait[after])
    mistaken = possible & weighed & (agreement >= _LEAST_AGREEMENT)
    return np.where(renamed, mistaken, ~fates.removed[before])


def _corrected(species: IntArray, vague: BoolArray, order: IntArray, same: BoolArray) -> IntArray:
    """Return each animal's commonest species, and in a tie its last.

    `same` links the rows in `order`.
    """
    animal = np.cumsum(np.r_[True, ~same])[::-1]
    named = species[order][::-1]
    times = pd.Series(~vague[order][::-1]).groupby([animal, named]).transform("sum")
    corrected = species.copy()
    corrected[order[::-1]] = named[times.groupby(animal).transform("idxmax").to_numpy(int)]
    return corrected


def separate_species(tagged: Tagged, max_gap: int, settings: Settings, log: Log) -> Tagged:
    """Deal with each tag that stands under more than one species."""
    rows, tags, action = tagged.rows, tagged.tag, settings.audit.two_species
    written = numbered(rows.species, (rows.species.text == "") | (tags < 0))
    shared = tags[(written >= 0) & (written != usual_values(tags, written))]
    concerned = (written >= 0) & np.isin(tags, np.intersect1d(shared, tags[rows.wanted]))
    if not concerned.any():
        return tagged
    spelling = pd.Series(np.asarray(rows.species.text), dtype=object).groupby(written).min()

    def flag(which: BoolArray, others: IntArray, action: str, histories: int) -> None:
        problems = [
            f"tag under two species: {quoted(here)} here, {quoted(spelling[other])} elsewhere"
            for here, other in zip(rows.species.text[which], others[which], strict=True)
        ]
        log.flag(
            "two_species", rows.id[which], _ACTIONS[action], problem=problems, affected=histories
        )

    order = np.lexsort((rows.trait, written, rows.night, tagged.step, tags))
    order = order[concerned[order]]
    before, after = order[:-1], order[1:]
    close = (tags[before] == tags[after]) & (tagged.step[after] - tagged.step[before] <= max_gap)
    # A number that another species wore years before or after changes no history.
    touching = close & (rows.wanted[before] | rows.wanted[after])

    def histories(species: IntArray) -> int:
        return len(np.unique(tags[before[touching & (species[before] != species[after])]]))

    species = written
    if action == "auto":
        same = close.copy()
        same[close] = _one_animal(tagged, written, before[close], after[close], settings, log)
        # "NA" is a woodrat to those who select it, and otherwise an animal that was not named.
        vague = is_missing(rows.species.text, settings.codes) & ~rows.wanted
        species, action = _corrected(written, vague, order, same), "split"
        flag(species != written, species, "majority", histories(written) - histories(species))
    usual = usual_values(tags, species)
    odd = concerned & (species != usual)
    flag(odd & (species == written), usual, action, histories(species))
    if action == "drop":
        return tagged[~odd]
    if action == "majority":
        species, odd = np.where(odd, usual, species), np.zeros(len(rows), bool)
    changed = species != written
    rows = _with_species(rows, changed, spelling.loc[species[changed]].to_numpy())
    return replace(tagged, rows=rows, group=np.where(odd, species + 1, 0))
