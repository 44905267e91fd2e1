"""This module says what a fit made of the groups, and which animals its IPMs and its F describe."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.study_tables import GROUP, SEX
from ipmvole.errors import Note
from ipmvole.fitting.groups.strata import Strata
from ipmvole.fitting.terms.formula import Formula
from ipmvole.messages import counted, joined


def group_table(strata: Strata, abundance: Array) -> pd.DataFrame:
    """Tabulate the animals marked in each group, and its mean abundance.

    `abundance` is `[stratum, step]`, and NaN outside a site's span. The animals of unknown group
    have a row of their own, with no abundance, because they are part of the other rows' abundance.
    """
    usual = pd.DataFrame(abundance.T).mean().fillna(0).to_numpy()
    rows: list[tuple[str, str | None, int, float]] = []
    for name in strata.terms:
        for level in strata.levels[name]:
            marked = int((strata.animals[name] == level).sum())
            rows.append((name, level, marked, usual[strata.table[name] == level].sum()))
        rows.append((name, None, int(strata.animals[name].isna().sum()), np.nan))
    return pd.DataFrame(rows, columns=["variable", "level", "marked", "mean_abundance"])


def group_notes(strata: Strata, formulas: Mapping[str, Formula]) -> list[Note]:
    """Say how the groups entered the fit. `formulas` are the chosen ones, by response."""
    messages = []
    for name, term in strata.terms.items():
        sentences = [_ipms(strata, name, term, formulas), _fecundity(strata, name, term)]
        if unknown := int(strata.animals[name].isna().sum()):
            sentences.append(
                f"The {name} of {counted(unknown, 'animal')} of {len(strata.animals):,} is "
                "unknown. The likelihood sums over what it may be, which assumes that at any one "
                f"capture it was as likely to go unrecorded in one {name} as in another. The "
                "regressions of growth and reproduction leave those animals out."
            )
        messages.append(" ".join(sentences))
    return [Note("info", "groups", message) for message in messages]


def _ipms(strata: Strata, name: str, term: str, formulas: Mapping[str, Formula]) -> str:
    if term == "phase":
        return "Each group's IPM is that of a population in which every animal has its rates."
    own = {*strata.levels} if strata.group_is_sex else {name}
    having = [r for r, f in formulas.items() if r != "fecundity" and own & f.variables]
    kinds = "sexes" if name == SEX else "groups"
    if not having:
        return f"No rate has a term for {name}, so each IPM describes all {kinds} alike."
    return (
        f"The {kinds} differ in the model of {joined(having)}. Each IPM describes an average "
        f"animal, with the {kinds} weighted by their numbers."
    )


def _fecundity(strata: Strata, name: str, term: str) -> str:
    if name == SEX or strata.group_is_sex:
        shared = " The sexes share it, so it adds nothing to their difference." * (term == "phase")
        return f"F is the young of both sexes for each reproductive adult of either sex.{shared}"
    if term != "phase":
        return "F is the young of all groups for each reproductive adult of any group."
    if strata.inherited:
        return f"The young are of their parents' {GROUP}, so each has its own F."
    return (
        "The groups share F, the young of all groups for each reproductive adult of any, so it "
        "adds nothing to their difference. A group's counted growth is its survivors and the young "
        "of its parents, whichever group those join. If the young are of their parents' group, set "
        "model.young_inherit_group = true."
    )
