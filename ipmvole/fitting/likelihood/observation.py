"""This module gives the chance of what each session and night recorded of an animal.

Within a session the population is closed. An animal is on the grid with the chance a, and is then
caught on each of K nights with the chance p, or c if it was caught the night before. So

    missed:  1 − a + a (1 − p)^K
    caught:  a (1 − p)^n00 p^n01 (1 − c)^n10 c^n11

where n01 counts the nights on which it was caught after a night on which it was not, and so on.
Where nights are not taken one by one, K and a are 1, and p is the recapture of a session.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from ipmvole._types import Array, IntArray
from ipmvole.fitting.likelihood.parts import ON_THE_GRID
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE
from ipmvole.fitting.likelihood.study.indexing import Gather
from ipmvole.fitting.likelihood.study.layout import EITHER, Layout
from ipmvole.fitting.parameters import Key, Scalar
from ipmvole.fitting.terms.logits import logistic

_LARGEST_LOGIT = 30.0
SIDES = np.array([-1.0, 1.0])
"""The less catchable class comes first."""


class Rows:
    """This describes the rows of `Chances.observed`.

    The misses at the points of the grid come first. The same follow for the animals that were
    caught a step before, and then come the sightings.

    Attributes:
        point: by row.
        nights: by point of the grid.
        at_sightings: takes the sightings' points from a table by point.
        counted: `[4, sighting]`, n00, n01, n10 and n11; all 0 where they are not known.
        unknown: the sightings that show only that the animal was caught in at least one of
            `nights_of_unknown`.
        on_grid: by sighting, 1 if `counted` needs the animal to have been on the grid.
        possible: `[stage, 1, sighting]`, 1 for the stages that the sighting allows.
    """

    def __init__(self, layout: Layout) -> None:
        seen, grid = layout.sightings, np.arange(layout.grid)
        self.point = np.concatenate([grid, grid, seen.point])
        self.nights = layout.nights[layout.occasion[grid]]
        self.at_sightings = Gather(seen.point, len(layout.mass))
        nights = layout.nights[layout.occasion[seen.point]]
        counted = np.where(nights[:, None] == 1, [0, 1, 0, 0], seen.nights)
        known = seen.trapped & (counted[:, 0] != EITHER)
        self.counted, self.on_grid = (counted.T * known).astype(float), known.astype(float)
        self.unknown = np.flatnonzero(seen.trapped & ~known)
        self.nights_of_unknown = nights[self.unknown]
        self.possible = np.array([seen.stage != ADULT, seen.stage != JUVENILE], float)[:, None]


class _Missed:
    """This is the chance of being missed in a whole session. Tables are `[stage, class, row]`."""

    def __init__(self, odds: Array, nights: IntArray, on_grid: Array | None) -> None:
        self._nights, self._on_grid = nights, on_grid
        self._once = 1 / (1 + odds)
        self._present = self._once
        if nights.max(initial=0) > 1:
            self._present = np.exp(nights * np.log(self._once))
        if on_grid is not None:
            self._present = on_grid * self._present
        self.chance = self._present if on_grid is None else self._present + (1 - on_grid)

    def score(self, counts: Array) -> tuple[Array, Array]:
        """Turn the expected misses into the gradient in logit p, and by stage in logit a."""
        if self._on_grid is None:
            return counts * self._nights * (self._once - 1), np.zeros(2)
        present = counts * self._present / self.chance
        absence = present.reshape(2, -1).sum(1) - self._on_grid.ravel() * counts.reshape(2, -1).sum(
            1
        )
        return present * self._nights * (self._once - 1), absence


class Observation:
    """This is the chance of what was recorded, at some values of the parameters.

    Attributes:
        distances: by class, what it adds to the logit of recapture.
        response: what a capture at the step before adds to it.
        reproduction: by point, the chance that an adult is reproductive, if the stage is hidden.
        table: `Chances.observed`.
    """

    def __init__(
        self,
        layout: Layout,
        rows: Rows,
        distances: Array,
        recapture: Array,
        reproduction: Array | None,
        values: Mapping[Key, float],
    ) -> None:
        """`recapture` and `reproduction` are logits, `[stage, point]`; the latter for adults."""
        self._layout, self._rows, self.distances = layout, rows, distances
        seen, grid = layout.sightings, layout.grid
        self.response = values.get(Scalar.TRAP_RESPONSE, 0.0)
        self._on_grid = None
        if ON_THE_GRID[0] in values:
            self._on_grid = expit(np.array([values[key] for key in ON_THE_GRID]))[:, None, None]
        table = np.empty((2, len(distances), len(rows.point)))

        usual = np.exp(recapture[:, None, :grid].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
        usual = usual * (rows.nights > 0)
        responses = (0.0, self.response) if Scalar.TRAP_RESPONSE in values else (0.0,)
        self._missed = [
            _Missed(usual * np.exp(self.distances + response)[:, None], rows.nights, self._on_grid)
            for response in responses
        ]
        table[..., :grid], table[..., grid : 2 * grid] = (
            self._missed[0].chance,
            self._missed[-1].chance,
        )

        logit = (rows.at_sightings(recapture) + self.response * seen.after_capture)[:, None]
        logit = (logit + self.distances[:, None]).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        n00, n01, n10, n11 = rows.counted
        odds = np.exp(logit)
        self._p = self._c = odds / (1 + odds)
        if Scalar.NIGHT_RESPONSE in values:
            after = values[Scalar.NIGHT_RESPONSE]
            again = odds * np.exp(after)
            self._c = again / (1 + again)
            logs = n11 * after - (n00 + n01) * np.log(1 + odds) - (n10 + n11) * np.log(1 + again)
        else:
            logs = -(n00 + n01 + n10 + n11) * np.log(1 + odds)
        caught = np.exp(logs + (n01 + n11) * logit)
        if self._on_grid is not None:
            caught *= 1 + rows.on_grid * (self._on_grid - 1)
        self._escaped = _Missed(odds[..., rows.unknown], rows.nights_of_unknown, self._on_grid)
        caught[..., rows.unknown] = 1 - self._escaped.chance

        self.reproduction = None if reproduction is None else logistic(reproduction[0])
        if self.reproduction is not None:
            breeds = rows.at_sightings(self.reproduction)
            caught[ADULT] *= np.choose(seen.reproductive + 1, [1.0, 1 - breeds, breeds])
        table[..., 2 * grid :] = caught * rows.possible
        self.table = table.reshape(2 * len(distances), -1)

    def score(self, counts: Array) -> tuple[dict[str, Array], dict[Key, float]]:
        """Turn the expected animals of each row into the gradient in the logits and the values."""
        rows, seen, grid = self._rows, self._layout.sightings, self._layout.grid
        counts = counts.reshape(2, len(self.distances), -1)
        misses = [counts[..., :grid], counts[..., grid : 2 * grid]]
        misses = misses if len(self._missed) > 1 else [misses[0] + misses[1]]
        at_grid, on_grid = zip(*map(_Missed.score, self._missed, misses), strict=True)

        caught, (n00, n01, n10, n11) = counts[..., 2 * grid :], rows.counted
        again = caught * (n11 - (n10 + n11) * self._c)
        at_sightings = caught * (n01 - (n00 + n01) * self._p) + again
        # A capture on an unknown night is a miss that did not happen.
        escaped = self._escaped.chance
        avoided = -caught[..., rows.unknown] * escaped / np.maximum(1 - escaped, 1e-300)
        at_sightings[..., rows.unknown], present = self._escaped.score(avoided)
        if self._on_grid is not None:
            present += sum(on_grid) + (caught @ rows.on_grid).sum(1) * (1 - self._on_grid.ravel())

        by_class = sum(each.sum(axis=(0, 2)) for each in (*at_grid, at_sightings))
        values: dict[Key, float] = {
            Scalar.CLASS_DISTANCE: float(by_class @ self.distances),
            Scalar.TRAP_RESPONSE: at_grid[-1].sum() + (at_sightings @ seen.after_capture).sum(),
            Scalar.NIGHT_RESPONSE: again.sum(),
            **dict(zip(ON_THE_GRID, present, strict=True)),
        }
        logits = {"recapture": rows.at_sightings.adjoint(at_sightings.sum(axis=1))}
        for each in at_grid:
            logits["recapture"][:, :grid] += each.sum(axis=1)
        if self.reproduction is not None:
            adults = caught[ADULT].sum(axis=0) * (seen.reproductive != EITHER)
            surplus = adults * (seen.reproductive - rows.at_sightings(self.reproduction))
            logits["reproduction"] = rows.at_sightings.adjoint(surplus)[None]
        return logits, values
