"""This module works out sums of the residents over each phase's steps, and the rates per step that
follow from them.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.sites.index import site_and_step_effects
from ipmvole.fitting.counts import count_on_mesh, per_step, sum_by
from ipmvole.fitting.likelihood.entry.sources import ADULT_IMMIGRANTS, RECRUITS, YOUNG_IMMIGRANTS
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE
from ipmvole.fitting.likelihood.study.indexing import Alike, Gather
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.likelihood.transition import ADULT_SURVIVES
from ipmvole.ipm import Mesh


class Sums(NamedTuple):
    """This is one population, with the occasion as the last axis.

    Attributes:
        animals, mass: by stage, the number present and their total mass.
        moves: by move, as `transition` names them.
        survivor_mass: the total present mass of the adults that survive to the next step.
        newly_mature: the number of adults that were juveniles a step before, and their total mass.
        entries: by source, those that the next step finds. Where groups share F, the young are
            credited to the groups of their parents.
        credited: what that added to the entries, which is 0 over all the groups of a step.
    """

    animals: Array
    mass: Array
    moves: Array
    survivor_mass: Array
    newly_mature: Array
    parents: Array
    entries: Array
    credited: Array


class Ledger:
    """This keeps the accounts of the animals: which steps count towards which phase, and their
    sums.

    A step belongs to the phase of its start, at each site that is within its span at both ends.
    An occasion is a step at some sites that are trapped alike, as `Layout` describes.

    Attributes:
        phase, previous: by occasion, the phase, and that of the step before.
        within, starts, ends: by occasion, whether it is within its sites' spans; and whether it is
            the start, and the end, of such a step.
        in_season: by occasion, whether it starts a step that is not part of a break in trapping.
            A phase without any has all of its steps instead.
        ends_in_season: by occasion, whether it ends such a step.
        interval: by occasion, to the next step.
        shares: by site, its usual share of the animals.
        coverage: by step, the sum of those over the sites that are within their span.
    """

    def __init__(self, layout: Layout, estimate: Numbers) -> None:
        self._layout, h, occasions = layout, layout.histories, layout.occasions
        self.phases, at = len(layout.coding.levels["phase"]), (occasions.site, occasions.step)
        within = layout.within
        self._starts = within & np.pad(within[:, 1:], ((0, 0), (0, 1)))
        self.phase, self.previous = layout.phase[at], np.roll(layout.phase, 1, axis=1)[at]
        self.within, self.starts = within[at], self._starts[at]
        self.ends = np.roll(self._starts, 1, axis=1)[at]
        self.interval, self._trapped = h.interval[at], h.open[at]
        in_break = layout.scheme.in_break | np.roll(layout.scheme.in_break, -1)
        in_season = self.starts & ~in_break[occasions.step]
        seen = np.isin(self.phase, self.phase[in_season])
        self.in_season = np.where(seen, in_season, self.starts)
        self.ends_in_season = self.ends & np.roll(self.in_season[occasions.of], 1, axis=1)[at]
        self._phase_of_slot, self._periods = layout.phase, Alike.in_(layout.phase)
        self._of_points = Gather(layout.occasion, occasions.size)
        self._of_slots = Gather(occasions.of.ravel(), occasions.size)

        usual = site_and_step_effects(estimate.by_slot.sum(axis=2), within * 1.0)[0]
        self.shares = usual / usual.sum()
        self.coverage = self.shares @ within
        added = h.added & h.adult & self._starts[h.home, h.step - 1]
        added_phase = layout.phase[h.home, h.step - 1][added]
        self._added_mass = sum_by(added_phase, h.carried_mass[added], self.phases)

    def sums(
        self,
        numbers: Numbers,
        breeds: Array,
        rng: np.random.Generator | None = None,
        growth_sd: float = 0.0,
    ) -> Sums:
        """Add up one population by occasion.

        `breeds` is R by point. With `rng`, the number of unexamined adults that bred is drawn. So
        is each step's effect on growth, whose SD is `growth_sd`. All animals of a step share it,
        while the passes give each of those that were not weighed a deviation of its own.
        """
        layout, total = self._layout, self._of_points.adjoint
        mass = layout.mass.copy()
        if rng is not None:
            effects = rng.normal(0, growth_sd, layout.histories.steps)
            mass[: layout.grid] += effects[layout.step[: layout.grid]]
        unexamined, bred = total(numbers.unexamined), total(numbers.unexamined * breeds)
        if rng is not None:
            share = np.divide(bred, unexamined, out=np.zeros(len(bred)), where=unexamined > 0)
            bred = rng.binomial(unexamined.round().astype(int), share.clip(0, 1)).astype(float)
        entries = np.roll(numbers.entries, -1, axis=1) * self._starts[..., None]
        found = entries = self._of_slots.adjoint(entries.reshape(-1, entries.shape[2]).T)
        parents = total(numbers.reproductive) + bred
        if layout.scheme.shares_fecundity:
            entries, step = found.copy(), layout.occasions.step
            claim = (parents + 1e-9) * self.starts
            claim /= np.maximum(sum_by(step, claim)[step], 1e-300)
            for source in RECRUITS, YOUNG_IMMIGRANTS:
                entries[source] = sum_by(step, found[source])[step] * claim
        return Sums(
            animals=total(numbers.animals),
            mass=total(numbers.animals * mass),
            moves=total(numbers.moves),
            survivor_mass=total(numbers.moves[ADULT_SURVIVES] * mass),
            newly_mature=total(np.array([numbers.newly_mature, numbers.newly_mature * mass])),
            parents=parents,
            entries=entries,
            credited=(entries - found).sum(axis=0),
        )

    def as_one_phase(self) -> "Ledger":
        """Return a ledger whose sums are over all the phases together."""
        whole = copy.copy(self)
        whole.phases, whole.phase, whole._phase_of_slot = 1, 0 * self.phase, 0 * self._phase_of_slot
        whole._periods = Alike.in_(whole._phase_of_slot)
        return whole

    def by_phase(self, values: Array, where: BoolArray, phase: IntArray | None = None) -> Array:
        """Sum over some occasions, which are the last axis, by their own phase or by another."""
        phase = self.phase if phase is None else phase
        return values[..., where] @ np.eye(self.phases)[phase[where]]

    def by_period(self, values: Array, where: BoolArray) -> tuple[Array, IntArray]:
        """Sum over the sites that are in one phase at one step, and give each sum's phase."""
        occasions, periods = self._layout.occasions, self._periods
        period = periods.of[occasions.site, occasions.step]
        phase = self._phase_of_slot[periods.site, periods.step].clip(0)
        return sum_by(period[where], values[where], periods.size), phase

    def whole_steps(self, slots: BoolArray) -> Array:
        """Return, by phase, how many steps these slots make, each site counting for its share."""
        periods, shares = self._periods, np.broadcast_to(self.shares[:, None], slots.shape)
        some, every = (sum_by(periods.of.ravel(), x.ravel()) for x in (shares * slots, shares))
        phase = self._phase_of_slot[periods.site, periods.step].clip(0)
        return sum_by(phase, some / np.maximum(every, 1e-300), self.phases)

    def _per_step(self, before: Array, after: Array, where: BoolArray) -> Array:
        """Return, by phase, the g for which Σ before · g^Δ is the phase's `after`."""
        return per_step(before[where], self.interval[where], self.phase[where], after)

    def entries_per_step(self, sums: Sums, where: BoolArray) -> Array:
        """Return `[source, phase]`, the entries that these steps would have had if each were of
        length 1.

        Over an interval of Δ steps the animals released grow by g^Δ, and a share s^Δ of them
        survives. So the entries of one step are g − s for each animal.
        """
        entries, released = self.by_phase(sums.entries, where), sums.moves.sum(axis=0)
        if self._layout.histories.even:
            return entries
        survivors = self.by_phase(sums.moves[: ADULT_SURVIVES + 1].sum(axis=0), where)
        arrived = entries.sum(axis=0)
        gain = self._per_step(released, survivors + arrived, where)
        gain = (gain - self._per_step(released, survivors, where)) * self.by_phase(released, where)
        return entries * np.nan_to_num(gain) / np.maximum(arrived, 1e-300)

    def accounts(self, numbers: Numbers, sums: Sums) -> dict[str, Array]:
        """Return the columns of `Accounts`."""
        starts = self.starts

        def now(values: Array) -> Array:
            return self.by_phase(values, starts)

        def later(values: Array) -> Array:
            return self.by_phase(values, self.ends, self.previous)

        stay, mature, survive, young_die, old_die = sums.moves
        (juveniles, adults), entries = now(sums.animals), self.entries_per_step(sums, starts)
        animals, survivors, (matured, matured_mass) = (
            juveniles + adults,
            now(survive),
            later(sums.newly_mature),
        )
        arrived_mass = numbers.entry_masses[:, ADULT_IMMIGRANTS] @ self._layout.entry_masses
        resident_mass = later(sums.mass[ADULT]) - arrived_mass - self._added_mass
        with np.errstate(invalid="ignore", divide="ignore"):
            # The mean mass of adults, as one thing after another acts on it within a step.
            means = np.array(
                [
                    now(sums.mass[ADULT]) / adults,
                    now(sums.survivor_mass) / survivors,
                    (resident_mass - matured_mass) / survivors,
                    resident_mass / (survivors + matured),
                    later(sums.mass[ADULT]) / later(sums.animals[ADULT]),
                ]
            )
            changes = np.diff(means, axis=0) * adults / now(sums.animals[ADULT] * self.interval)
            trapped = self.by_phase(
                np.array([sums.mass[ADULT], sums.animals[ADULT]]), self._trapped
            )
            total = sums.animals.sum(axis=0)
            return {
                "animals": animals / self.whole_steps(self._starts),
                "growth": self._per_step(total, later(total) + now(sums.credited), starts),
                "adult_share": adults / animals,
                "F": (entries[RECRUITS] + entries[YOUNG_IMMIGRANTS]) / now(sums.parents),
                "I": entries[ADULT_IMMIGRANTS] / animals,
                "Sj": self._per_step(stay + mature + young_die, now(stay + mature), starts),
                "Sa": self._per_step(survive + old_die, survivors, starts),
                "R": now(sums.parents) / adults,
                "juvenile_mass": now(sums.mass[JUVENILE]) / juveniles,
                "adult_mass": means[0],
                "selective survival": changes[0],
                "body growth": changes[1],
                "newly mature": changes[2],
                "immigrants": changes[3],
                "mass_change": changes.sum(axis=0),
                "observed_mass": trapped[0] / trapped[1],
            }

    def on_mesh(
        self, numbers: Numbers, mesh: Mesh, where: BoolArray, phase: IntArray | None = None
    ) -> Array:
        """Return `[phase, stage, cell]`, the animals of some occasions."""
        layout, phase = self._layout, self.phase if phase is None else phase
        nodes, grid, found = layout.unseen.nodes, layout.grid, []
        unseen = numbers.animals[:, :grid].reshape(2, -1, len(nodes)).swapaxes(1, 2)
        unseen = self.by_phase(unseen, where, phase).transpose(2, 0, 1)
        # The nodes are samples of a smooth density, which the cells of a finer mesh are given.
        smooth = CubicSpline(nodes, unseen, axis=2)(mesh.midpoints.clip(nodes[0], nodes[-1])).clip(
            0
        )
        smooth *= (unseen.sum(axis=2) / np.maximum(smooth.sum(axis=2), 1e-300))[..., None]
        occasion = layout.occasion[grid:]
        for number in range(self.phases):
            points = grid + np.flatnonzero(where[occasion] & (phase[occasion] == number))
            found.append(
                [count_on_mesh(mesh, layout.mass[points], n[points]) for n in numbers.animals]
            )
        return smooth + np.array(found)

    def abundance(self, numbers: Numbers, rng: np.random.Generator | None = None) -> Array:
        """Return, by step, the animals of all sites. Those outside their span hold their usual
        share, and with `rng` they hold it only on average.
        """
        present = numbers.by_slot.sum(axis=(0, 2))
        beyond = 1 / np.where(self.coverage > 1e-9, self.coverage, np.nan) - 1
        if rng is None or not (partial := beyond > 1e-9).any():
            return present * (1 + beyond)
        expected = rng.gamma(present[partial] + 0.5) * beyond[partial]
        present[partial] += rng.poisson(np.minimum(expected, 1e12))
        return present + 0 * beyond
