"""This module divides a study into strata, each of which is one kind of animal at one site.

The likelihood treats a stratum as it treats a site. Strata are linked in two ways. The young of a
stratum may be born to the parents of others, and an animal whose kind is unknown may belong to any
of several.
"""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema import Study
from ipmvole.data_schema.identity.groups import LEAST_ANIMALS
from ipmvole.data_schema.settings.model import Formulas
from ipmvole.data_schema.study_tables import GROUP, SEX
from ipmvole.errors import InputError
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.terms.formula import names

_GOLDEN_RATIO = (1 + 5**0.5) / 2
"""The fractional parts of its multiples spread evenly between 0 and 1."""


@dataclass(frozen=True, eq=False)
class Strata:
    """These are the strata of a study, in order of site.

    Without groups they are simply its sites.

    Attributes:
        table: a row per stratum, with the number of its `site` and a column for each property.
        levels: by property, its values. The properties are `group` and `sex`.
        animals: a row per animal, with the number of its home `site` and its properties, which are
            missing where they are unknown.
        inherited: the young are of their parents' `group`.
        as_phases: the groups are the phases.
        group_is_sex: the two properties are one and the same.
    """

    table: pd.DataFrame
    levels: dict[str, tuple[str, ...]]
    animals: pd.DataFrame
    inherited: bool = False
    as_phases: bool = False
    group_is_sex: bool = False

    @property
    def site(self) -> IntArray:
        """Return, by stratum, the number of its site."""
        return self.table["site"].to_numpy(int)

    @property
    def family(self) -> IntArray:
        """Return, by stratum, a number that it shares with the strata whose parents bear its
        young.
        """
        return self._numbered(by_group=self.inherited)

    @property
    def lineage(self) -> IntArray | None:
        """Return, by stratum, the number of its group if the young keep that wherever
        they go.
        """
        return self.table.groupby(GROUP).ngroup().to_numpy(int) if self.inherited else None

    @property
    def reported(self) -> IntArray:
        """Return, by stratum, its place in `Model.site_sessions`, where only phases keep groups
        apart.
        """
        return self._numbered(by_group=self.as_phases)

    def _numbered(self, by_group: bool) -> IntArray:
        return self.table.groupby(["site", *[GROUP] * by_group]).ngroup().to_numpy(int)

    @property
    def terms(self) -> dict[str, str]:
        """Return, by distinct property, the variable that stands for it in the starting
        models.
        """
        distinct = [name for name in self.levels if not (name == SEX and self.group_is_sex)]
        return {name: "phase" if name == GROUP and self.as_phases else name for name in distinct}

    @property
    def terms_of_young(self) -> list[str]:
        """Return the variables among whose levels the young of the same parents are
        shared out.
        """
        return [term for name, term in self.terms.items() if not (name == GROUP and self.inherited)]

    @property
    def possible(self) -> BoolArray:
        """Return `[animal, stratum]`, whether the animal may belong to the stratum."""
        fits = np.ones((len(self.animals), len(self.table)), bool)
        for name in self.table:
            own = self.animals[name].to_numpy(object)[:, None]
            fits &= pd.isna(own) | (own == self.table[name].to_numpy(object))
        return fits

    def divide_sessions(self, sessions: pd.DataFrame) -> pd.DataFrame:
        """Turn a table by site and step into one by stratum and step, with the properties."""
        steps = len(sessions) // (self.site.max() + 1)
        slots = sessions.iloc[(self.site[:, None] * steps + np.arange(steps)).ravel()]
        own = {name: self.table[name].to_numpy(object).repeat(steps) for name in self.levels}
        phases = {"phase": own[GROUP]} if self.as_phases else {}
        return slots.reset_index(drop=True).assign(**own, **phases)

    def divide_histories(self, h: Histories) -> Histories:
        """Turn histories by site into histories by stratum.

        The animals of unknown kind are dealt out in proportion to the others. That serves only the
        first guesses and the checks of fit, because the likelihood sums over their strata.
        """
        possible = self.possible
        known = possible[possible.sum(axis=1) == 1].sum(axis=0)
        cumulative = (possible * (known + 0.5)).cumsum(axis=1)
        turn = ((possible.sum(axis=1) > 1).cumsum() * _GOLDEN_RATIO) % 1
        home = (cumulative > turn[:, None] * cumulative[:, -1:]).argmax(axis=1)[h.animal]
        # A capture away from home is in the stratum of the same kind there, if there is one.
        kind = self.table.groupby(list(self.levels)).ngroup().to_numpy(int)
        at_site = np.full((len(h.open), kind.max() + 1), -1)
        at_site[self.site, kind] = np.arange(len(kind))
        away = at_site[h.site, kind[home]]
        return replace(
            h,
            home=home,
            site=np.where(away < 0, home, away),
            open=h.open[self.site],
            interval=h.interval[self.site],
            nights=h.nights[self.site],
            place=self.site,
            possible=possible,
        )


def find_strata(study: Study, formulas: Formulas) -> Strata:
    """Return the strata that the study's settings and these formulas call for.

    Raises:
        InputError: The settings ask for groups in a way that cannot be fitted.
    """
    settings, columns = study.settings.model, study.settings.columns
    first = study.captures.sort_values(["id", "step"]).drop_duplicates("id")
    animals = pd.DataFrame({"site": study.site_numbers(first, "home")})
    levels = {}
    for name in [GROUP] * (GROUP in first) + [SEX] * _divides_by_sex(study, first, formulas):
        animals[name] = first[name].to_numpy(object)
        levels[name] = tuple(first[name].cat.remove_unused_categories().cat.categories)
    group_is_sex = GROUP in levels and columns.group == columns.sex
    _refuse_misuse(study, GROUP in levels, group_is_sex)

    kinds = pd.MultiIndex.from_product(
        [range(len(study.sites)), *levels.values()], names=["site", *levels]
    )
    table, inherited = kinds.to_frame(index=False), settings.young_inherit_group
    if group_is_sex and SEX in levels:
        table = table[table[GROUP] == table[SEX]]
    elif GROUP in levels:
        found = animals.groupby("site")[GROUP]
        if found.nunique().max() == 1:
            # Each site has one group, as when plots are treated, and so do the young born there.
            own = table["site"].map(found.first())
            table, inherited = table[own.isna() | (table[GROUP] == own)], True
    table = table.reset_index(drop=True)
    return Strata(table, levels, animals, inherited, study.phases_by_group, group_is_sex)


def _divides_by_sex(study: Study, animals: pd.DataFrame, formulas: Formulas) -> bool:
    """Sex divides the population if a search or a formula can use it, and both sexes are common."""
    settings = study.settings.model
    if SEX not in animals or SEX in study.sessions or settings.recruitment != "joint":
        return False
    given = [texts for texts in asdict(formulas).values() if texts is not None]
    texts = [text for some in given for text in ([some] if isinstance(some, str) else some)]
    wanted = settings.selection == "aicc" or any(names(text, SEX) for text in texts)
    return wanted and bool(animals[SEX].value_counts().min() >= LEAST_ANIMALS)


def _refuse_misuse(study: Study, has_group: bool, group_is_sex: bool) -> None:
    settings = study.settings.model
    if settings.young_inherit_group and (group_is_sex or not has_group):
        reason = "the groups are the sexes" if has_group else "columns.group is not set"
        raise InputError(f"model.young_inherit_group is true, but {reason}. Set it to false.")
    if has_group and settings.recruitment != "joint":
        raise InputError(
            f'columns.group is set, but model.recruitment is "{settings.recruitment}", which is '
            'conditioned on first capture and has no groups. Set model.recruitment to "joint".'
        )
    if has_group and GROUP in study.sessions:
        raise InputError(
            'columns.group is set, and the sessions file has a column "group" too, so a formula '
            "could mean either. Rename that of the sessions file."
        )
