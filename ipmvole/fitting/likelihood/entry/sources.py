"""Animals come into the population at a site's start, as recruits, or as immigrants.

Each source brings a Poisson number, in proportion to its *exposure*: the reproductive adults of the
step before for recruits, and all animals for immigrants. The exposure comes from an earlier round
of the fit and is held fixed, so it only says where entries are to be expected. What is reported is
the entries given the captures.

Where there are several sites, a fitted share of the young disperse among them. Without that, the
young that turn up at a site with few parents would have to be immigrants.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.likelihood.compiled.arrays import Counts
from ipmvole.fitting.likelihood.entry.masses import EntryMass, Limits, Support
from ipmvole.fitting.likelihood.parts import Part, Prior
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.parameters import ByPhase, ImmigrationSlope, Key, Scalar
from ipmvole.fitting.terms.responses import IMMIGRATION as IMMIGRATION

FIRST_JUVENILES, FIRST_ADULTS, RECRUITS, YOUNG_IMMIGRANTS, ADULT_IMMIGRANTS = range(5)
STAGE_OF_SOURCE = np.array([JUVENILE, ADULT, JUVENILE, JUVENILE, ADULT])
SOURCES_OF_EFFECT = {"fecundity": [RECRUITS], IMMIGRATION: [YOUNG_IMMIGRANTS, ADULT_IMMIGRANTS]}
_HEAVIEST_RECRUITS = 0.6
"""The mode of recruits lies below this quantile of new juveniles, and that of immigrants above."""
_SLOPE_SD = 2.0
"""This is the SD of the Normal prior on how far log immigration moves over one SD of a term."""
_BROAD = 0.6
"""This is the least scale of immigrants' masses, in SDs of the new animals of their stage."""


class _Source(NamedTuple):
    """This holds the parameters of one source. Recruits' number and mode are given in other
    ways.
    """

    log_number: Scalar | None
    mode: Key | None
    log_scale: Scalar
    in_break: Scalar | None = None


_SOURCES = (
    _Source(Scalar.FIRST_JUVENILES, Scalar.FIRST_JUVENILE_MODE, Scalar.FIRST_JUVENILE_SCALE),
    _Source(Scalar.FIRST_ADULTS, Scalar.FIRST_ADULT_MODE, Scalar.FIRST_ADULT_SCALE),
    _Source(None, None, Scalar.RECRUIT_SCALE, Scalar.RECRUITS_IN_BREAK),
    _Source(
        Scalar.YOUNG_IMMIGRANTS,
        Scalar.YOUNG_IMMIGRANT_MODE,
        Scalar.YOUNG_IMMIGRANT_SCALE,
        Scalar.IMMIGRANTS_IN_BREAK,
    ),
    _Source(
        Scalar.ADULT_IMMIGRANTS,
        Scalar.ADULT_IMMIGRANT_MODE,
        Scalar.ADULT_IMMIGRANT_SCALE,
        Scalar.IMMIGRANTS_IN_BREAK,
    ),
)


def exposure_of(layout: Layout, animals: Array, parents: Array) -> Array:
    """Return the exposure `[site, step, source]`, from the animals `[site, step, stage]` and the
    parents `[site, step]`.

    Half a parent and one animal are added, shared among the sites that are within their span.
    Without them, a return from zero would have no likelihood. The strata of one family share
    their parents equally, and the formula of fecundity then says where the young go.
    """
    if (family := layout.scheme.family) is not None:
        alike = family[:, None] == family
        parents = alike @ parents / alike.sum(axis=1, keepdims=True)
    within, length = layout.within, layout.histories.interval
    follows = within & np.pad(within[:, :-1], ((0, 0), (1, 0)))
    usual = (animals.sum(axis=(1, 2)) + 1)[:, None] / np.maximum(within.sum(1, keepdims=True), 1)
    share = usual / np.maximum((usual * within).sum(axis=0), 1e-300) * within
    exposure = np.zeros((*within.shape, len(_SOURCES)))
    exposure[..., :RECRUITS] = (animals + 0.5) * (within & ~follows)[..., None]
    exposure[:, 1:, RECRUITS] = ((parents + 0.5 * share) * length)[:, :-1]
    exposure[:, 1:, YOUNG_IMMIGRANTS:] = ((animals.sum(axis=2) + share) * length)[:, :-1, None]
    exposure[..., RECRUITS:] *= follows[..., None]
    return exposure


def _after_dispersal(layout: Layout, own: Array) -> Array:
    """Return the recruits' exposure `[site, step]` as it would be if all the young dispersed.

    The parents of each step are then shared among the sites in their usual proportions.
    """
    usual = own.sum(axis=1, keepdims=True) / np.maximum((own > 0).sum(axis=1, keepdims=True), 1)
    lineage = layout.scheme.lineage
    mixing = np.ones((len(own),) * 2) if lineage is None else lineage[:, None] == lineage
    claim = usual * (own > 0)
    return np.asarray(mixing @ own * claim / np.maximum(mixing @ claim, 1e-300))


class Sources:
    """This holds the sources of one model, and the parameters that they need.

    Attributes:
        count: how many of the sources it has.
        priors: of those parameters.
        distributions: for each distribution of mass, the keys of its mode, scale and skew.
        of_kind: `[phase, source]`, the distribution that applies.
        in_break: by step, 1 if the entries that it finds came during a break.
        immigration: by key, the columns of its formula as `[site, step]`.
        exposure: that of the sources, from `exposure_of`.
        dispersal: `[site, step]`, what the recruits' exposure would gain if all of them dispersed.
    """

    def __init__(self, layout: Layout, parts: Collection[Part], exposure: Array) -> None:
        h, scheme, phases = layout.histories, layout.scheme, layout.coding.levels["phase"]
        self.count = len(_SOURCES) if Part.IMMIGRANTS in parts else YOUNG_IMMIGRANTS
        self.in_break = 1.0 * (scheme.in_break | np.roll(scheme.in_break, 1))
        least = -np.inf if scheme.tagged_from is None else scheme.tagged_from
        by_stage = [(least, np.inf)] * 2
        if scheme.adult_from is not None:
            by_stage = [(least, scheme.adult_from), (scheme.adult_from, np.inf)]
        self.priors: dict[Key, Prior] = {}
        self.distributions: list[tuple[Key, Key, Key | None]] = []
        self.of_kind, limits = np.zeros((len(phases), self.count), int), []
        for number, source in enumerate(_SOURCES[: self.count]):
            stage = STAGE_OF_SOURCE[number]
            masses = h.entry_masses(stage == ADULT)
            sd = max(float(masses.std()), layout.node_mesh.width / 2)
            modes: list[Key] = [ByPhase.RECRUIT_MODE.of(phase) for phase in phases]
            if source.mode is None:
                # Many juveniles have grown for a step or more by the time that they are caught.
                mode, scale, skew = np.quantile(masses, 0.15), 0.6 * sd, Scalar.RECRUIT_SKEW
                self.priors[skew] = Prior(0.0, 0.5)
            else:
                heavier = 0.5 * sd * (number == YOUNG_IMMIGRANTS)
                modes, mode, scale, skew = [source.mode], masses.mean() + heavier, sd, None
            self.priors |= dict.fromkeys(modes, Prior(float(mode), sd, sd))
            self.priors[source.log_scale] = Prior(float(np.log(scale)), 0.5)
            if source.log_number is not None:
                self.priors[source.log_number] = Prior(0.0 if number < RECRUITS else -3.5, 2.0)
            if source.in_break is not None and self.in_break.any():
                self.priors[source.in_break] = Prior(0.0, 2.0)
            self.of_kind[:, number] = len(self.distributions) + np.arange(len(modes))
            self.distributions += [(key, source.log_scale, skew) for key in modes]
            # Recruits are the lightest animals, and immigrants are of all sizes. Left free, either
            # can turn into whatever the model lacks.
            lightest, middle = np.quantile(masses, [0.01, _HEAVIEST_RECRUITS])
            ranges = {RECRUITS: (lightest, middle), YOUNG_IMMIGRANTS: (middle, np.inf)}
            usual = ranges.get(number, (-np.inf, np.inf))
            narrowest = _BROAD * sd if number > RECRUITS else 0.0
            limits += [Limits._make([*by_stage[stage], *usual, narrowest])] * len(modes)
        self.exposure, own = exposure[..., : self.count], exposure[..., RECRUITS]
        self.dispersal = _after_dispersal(layout, own) - own
        if np.ptp(h.place) > 0:
            self.priors[Scalar.DISPERSING] = Prior(0.0, 2.0)
        columns = scheme.immigration if Part.IMMIGRANTS in parts else {}
        self.immigration = {ImmigrationSlope(name): column for name, column in columns.items()}
        for slope, column in self.immigration.items():
            self.priors[slope] = Prior(0.0, _SLOPE_SD / column.std(), 1 / np.abs(column).max())
        self.support = Support(
            layout.node_mesh, layout.entry_masses[layout.node_mesh.cells :], limits
        )


class Entry:
    """This holds the expected entries, at some values of the parameters.

    Attributes:
        entries, mass, state: `Chances.entries`, `entry_mass` and `entry_state`.
    """

    def __init__(
        self,
        sources: Sources,
        classes: Array,
        fecundity: Array,
        immigration: Array,
        values: Mapping[Key, float],
    ) -> None:
        """`classes` has their shares `[stage, class]`. `fecundity` is its log `[site, step]`, and
        `immigration` the session effect by step; both bear on the entries of the next step."""
        self._sources = sources

        def value(key: Key | None) -> float:
            return 0.0 if key is None else values.get(key, 0.0)

        logs = np.zeros((*fecundity.shape, sources.count))
        for number, source in enumerate(_SOURCES[: sources.count]):
            logs[..., number] = value(source.log_number) + value(source.in_break) * sources.in_break
        logs[:, 1:, RECRUITS] += fecundity[:, :-1]
        logs[:, 1:, YOUNG_IMMIGRANTS:] += immigration[:-1, None]
        for slope, column in sources.immigration.items():
            logs[:, 1:, YOUNG_IMMIGRANTS:] += values[slope] * column[:, :-1, None]
        exposure, share = sources.exposure.copy(), expit(values.get(Scalar.DISPERSING, -np.inf))
        exposure[..., RECRUITS] += share * sources.dispersal
        self.entries = exposure * np.exp(np.minimum(logs, 30))
        # The derivative of the log of the expected recruits in the logit of that share.
        self._of_dispersal = (
            share * (1 - share) * sources.dispersal / np.maximum(exposure[..., RECRUITS], 1e-300)
        )

        parameters = np.array([[value(key) for key in keys] for keys in sources.distributions])
        self._mass = EntryMass(sources.support, parameters)
        self.mass = self._mass.table[sources.of_kind]

        stages = np.eye(2)[STAGE_OF_SOURCE[: sources.count]]
        self.state = (stages[:, :, None] * classes).reshape(sources.count, -1)

    def score(self, counts: Counts) -> tuple[dict[str, Array], dict[Key, float]]:
        """Turn the expected entries into the gradient in the two predictors and in the values."""
        sources, surplus = self._sources, counts.entries - self.entries
        values: dict[Key, float] = dict.fromkeys(sources.priors, 0.0)
        by_step = surplus.sum(axis=0).T
        slopes: list[tuple[Key | None, float]] = []
        slopes += [(s.log_number, x.sum()) for s, x in zip(_SOURCES, by_step, strict=False)]
        slopes += [
            (s.in_break, x @ sources.in_break) for s, x in zip(_SOURCES, by_step, strict=False)
        ]
        of_share = float(np.vdot(surplus[..., RECRUITS], self._of_dispersal))
        slopes.append((Scalar.DISPERSING, of_share))
        for term, column in sources.immigration.items():
            slopes.append(
                (term, np.vdot(surplus[:, 1:, YOUNG_IMMIGRANTS:].sum(axis=2), column[:, :-1]))
            )
        by_mass = np.zeros_like(self._mass.table)
        np.add.at(by_mass, sources.of_kind, counts.entry_mass)
        for keys, row in zip(sources.distributions, self._mass.score(by_mass), strict=True):
            slopes += zip(keys, row, strict=True)
        for key, slope in slopes:
            if key is not None and key in values:
                values[key] += slope
        fecundity, immigration = np.zeros(surplus.shape[:2]), np.zeros(surplus.shape[1])
        fecundity[:, :-1] = surplus[:, 1:, RECRUITS]
        immigration[:-1] = by_step[YOUNG_IMMIGRANTS:, 1:].sum(axis=0)
        return {"fecundity": fecundity.reshape(1, -1), IMMIGRATION: immigration[None]}, values
