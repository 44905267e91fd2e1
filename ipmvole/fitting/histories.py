"""Turn a study's captures into arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema import Study
from ipmvole.fitting.likelihood.study.nights import count_nights


@dataclass(frozen=True, eq=False)
class Histories:
    """This holds an entry per capture, in order of animal and step; and each site's calendar.

    A *slot* is one site at one step, numbered as the rows of `Study.site_steps`. Where there are
    groups, each of the `Strata` counts as a site, here and throughout the likelihood.

    Attributes:
        site, home: where the capture was, and the site whose calendar and rates the animal has.
        open, interval: by site and step, whether it was trapped, and the steps to the next.
        added: the animal was brought in, and this is its release.
        pregnant_mass: what a pregnant animal weighed, whose `mass` is NaN; NaN for the others.
        nights: by site and step, the nights of trapping.
        night_counts: `[capture, 4]`, the nights of the session on which the animal was missed, and
            those on which it was caught, after a night without a capture; then the same after a
            night with one. All are -1 where the nights are not known.
        place: by site, a number that the strata of one real site share.
        possible: `[animal, site]`, the strata that each animal may belong to, of which `home` is
            then just one. It is None without groups.
    """

    animal: IntArray
    step: IntArray
    adult: BoolArray
    mass: Array
    reproductive: Array
    removed: BoolArray
    site: IntArray
    home: IntArray
    open: BoolArray
    interval: Array
    added: BoolArray
    nights: IntArray
    night_counts: IntArray
    pregnant_mass: Array
    place: IntArray
    possible: BoolArray | None = None

    @classmethod
    def of(cls, captures: pd.DataFrame, sessions: pd.DataFrame) -> "Histories":
        """Arrange the captures as if they were at one site, with even intervals."""
        ordered = captures.sort_values(["id", "step"])
        return cls(
            animal=pd.factorize(ordered["id"])[0],
            step=ordered["step"].to_numpy(np.int64),
            adult=(ordered["stage"] == "adult").to_numpy(bool),
            mass=ordered["mass"].to_numpy(float),
            reproductive=ordered["reproductive"].to_numpy(float),
            removed=ordered["removed"].to_numpy(bool),
            site=np.zeros(len(ordered), int),
            home=np.zeros(len(ordered), int),
            open=sessions["trapped"].to_numpy(bool)[None],
            interval=np.ones((1, len(sessions))),
            added=np.asarray(ordered.get("added", np.zeros(len(ordered))), bool),
            nights=np.ones((1, len(sessions)), int),
            night_counts=np.full((len(ordered), 4), -1),
            pregnant_mass=np.asarray(ordered.get("pregnant_mass", ordered["mass"] * np.nan), float),
            place=np.zeros(1, int),
        )

    @classmethod
    def of_study(cls, study: Study) -> "Histories":
        ordered = study.captures.sort_values(["id", "step"])
        pooled = cls.of(ordered, study.sessions)
        nights = study.by_site("nights").clip(1)
        return replace(
            pooled,
            site=study.site_numbers(ordered),
            home=study.site_numbers(ordered, "home"),
            open=pooled.open & (study.by_site("trapped") | (len(study.sites) == 1)),
            interval=study.by_site("interval").round(9),
            nights=nights,
            night_counts=count_nights(study, ordered, nights),
            place=np.arange(len(nights)),
        )

    @property
    def steps(self) -> int:
        return self.open.shape[1]

    @property
    def trapped(self) -> BoolArray:
        """This marks the steps at which any site was trapped."""
        return np.asarray(self.open.any(axis=0))

    @property
    def at_risk(self) -> BoolArray:
        """This marks the steps between the first capture and the last trapping."""
        steps = np.arange(self.steps)
        return (steps >= self.step.min()) & (steps < np.flatnonzero(self.trapped)[-1])

    @property
    def within_span(self) -> BoolArray:
        """This marks, as `[site, step]`, the steps from a site's first trapped one to its last.

        The captures of its animals at other sites extend that span.
        """
        known = self.open.copy()
        known[self.home, self.step] = True
        known = (self.place[:, None] == self.place) @ known
        return (known.cumsum(axis=1) > 0) & (known[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    @property
    def slot(self) -> IntArray:
        """This is the slot of each capture's step at the animal's home."""
        return self.home * self.steps + self.step

    @property
    def even(self) -> bool:
        return bool((self.interval == 1).all())

    @property
    def first(self) -> BoolArray:
        return np.diff(self.animal, prepend=-1) != 0

    @property
    def last(self) -> BoolArray:
        return np.diff(self.animal, append=-1) != 0

    @property
    def follows(self) -> BoolArray:
        """This marks the captures of animals that were caught a step before too."""
        return ~self.first & (np.diff(self.step, prepend=0) == 1)

    @property
    def weighed(self) -> BoolArray:
        return ~np.isnan(self.mass)

    @property
    def released(self) -> BoolArray:
        """This marks the captures after which the animal could have been caught again."""
        closing = self.steps - 1 - self.open[:, ::-1].argmax(axis=1)
        return ~self.removed & (self.step < closing[self.home])

    @property
    def paired(self) -> BoolArray:
        """This marks, as `[site, step]`, the trapped steps whose next step was trapped too."""
        return self.open & np.pad(self.open[:, 1:], ((0, 0), (0, 1)))

    @property
    def placed(self) -> BoolArray:
        """This marks the captures of the animals whose stratum is known."""
        if self.possible is None:
            return np.ones(len(self.step), bool)
        return np.asarray(self.possible.sum(axis=1) == 1)[self.animal]

    def with_copies(self) -> tuple["Histories", IntArray]:
        """Append a copy of each animal in every other stratum that it may belong to.

        Returns:
            The longer histories, and for each of their captures the one that it is a copy of.
        """
        own = np.arange(len(self.step))
        if self.possible is None:
            return self, own
        others = self.possible[self.animal]
        others[own, self.home] = False
        home, capture = np.nonzero(others.T)
        source = np.append(own, capture)
        by_capture = "step adult mass reproductive removed added night_counts pregnant_mass"
        longer = replace(
            self,
            **{name: getattr(self, name)[source] for name in by_capture.split()},
            animal=self.first[source].cumsum() - 1,
            site=np.append(self.site, home),
            home=np.append(self.home, home),
            possible=None,
        )
        return longer, source

    def with_pregnant_weighed(self) -> "Histories":
        """Give pregnant animals the masses that they would have without their young.

        This is for the regression of reproductive state on mass alone, which would otherwise lose
        only reproductive animals. The recorded masses are scaled to the mean of the other
        reproductive adults or, if there are none, of all adults.
        """
        pregnant, adults = ~np.isnan(self.pregnant_mass), self.weighed & self.adult
        if not (pregnant.any() and adults.any()):
            return self
        breeders = adults & (self.reproductive == 1)
        usual = self.mass[breeders if breeders.any() else adults].mean()
        own = self.pregnant_mass * usual / self.pregnant_mass[pregnant].mean()
        return replace(self, mass=np.where(pregnant, own, self.mass))

    def entry_masses(self, adult: bool) -> Array:
        """Return the masses at first capture in a stage or, failing that, the nearest thing to
        them.
        """
        in_stage = self.weighed & (self.adult == adult)
        return self.mass[
            next(r for r in (in_stage & self.first, in_stage, self.weighed) if r.any())
        ]

    @property
    def carried_mass(self) -> Array:
        """Return the last mass measured; before any, the mean at first capture in the animal's
        stage.
        """
        means = np.where(
            self.adult, self.entry_masses(True).mean(), self.entry_masses(False).mean()
        )
        known = np.where(self.weighed, self.mass, np.where(self.first, means, np.nan))
        return pd.Series(known).ffill().to_numpy()
