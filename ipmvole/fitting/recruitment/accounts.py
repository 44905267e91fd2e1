"""This module works out the `Accounts`, from captures divided by their recapture, over pairs of
trapped steps.
"""

from collections.abc import Sequence

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.counts import start_shapes
from ipmvole.fitting.population.demography import Accounts
from ipmvole.fitting.recruitment.census import Census, Fates, Sample
from ipmvole.ipm import Mesh

LEAST_PAIRS = 5
"""A phase needs so many animals measured at two steps in a row for a usable interval."""

Sums = dict[str, Array]
"""This holds named arrays whose last axis is the phase."""


class _Group:
    """This holds some captures, each with the phase that it counts towards."""

    def __init__(self, rows: IntArray, phase: IntArray, phases: int) -> None:
        self.rows, self.phase, self.phases = rows, phase, phases
        # `[phase, capture]`, which sums several times as fast as `bincount`.
        self._members = np.eye(phases)[:, phase].copy()

    def total(self, weights: Array) -> Array:
        return self._members.dot(weights)

    def mean(self, weights: Array, values: Array) -> Array:
        """Return, by phase, the weighted mean of the values that are known."""
        products = weights * values
        if (unknown := np.isnan(values).nonzero()[0]).size:
            weights = weights.copy()
            weights[unknown] = products[unknown] = 0.0
        total = self.total(weights)
        total[total == 0] = np.nan
        return self.total(products) / total


class Accountant:
    """This makes the `Accounts` of a census. Its groups of captures are by stage, True for
    adults.
    """

    def __init__(self, census: Census, overdispersion: float) -> None:
        self._census, self._overdispersion, h = census, overdispersion, census.histories

        def group(rows: IntArray, period: IntArray = census.period) -> _Group:
            return _Group(rows, census.phase_of_period[period[rows]], len(census.phases))

        def weighed_again(rows: IntArray) -> _Group:
            """Keep the captures of animals that were weighed as adults at the next step too."""
            again = np.append((h.follows & h.adult & h.weighed)[1:], False)
            found = group(rows[again[rows] & h.weighed[rows]])
            enough = found.total(np.ones(len(found.rows))) >= LEAST_PAIRS
            return group(found.rows[enough[found.phase]])

        self._now = {adult: group(rows) for adult, rows in census.now.items()}
        self._next = {adult: group(rows, census.before) for adult, rows in census.next.items()}
        self._again = {adult: weighed_again(rows) for adult, rows in census.now.items()}
        self._adults = group(np.flatnonzero(h.adult))

    def sums(self, sample: Sample, rng: np.random.Generator | None = None) -> Sums:
        """Return the sums and means of each phase.

        With `rng`, they are as they might have come out had other animals entered the traps.
        """
        h, weights = self._census.histories, self._census.corrected(sample)
        caught, error = 1 / np.maximum(weights, 1), np.zeros(len(weights))
        if rng is not None:
            # A total of weights 1/p has the variance Σ (1 - p)/p² (Horvitz & Thompson 1952).
            signs = 2.0 * rng.integers(2, size=len(weights), dtype=np.int8) - 1
            error = signs * np.sqrt(self._overdispersion * (1 - caught))
        counts = weights * (1 + error)

        def total(group: _Group, values: Array = counts) -> Array:
            return group.total(values.take(group.rows))

        def mean(group: _Group, values: Array = h.mass) -> Array:
            return group.mean(counts.take(group.rows), values.take(group.rows))

        def of_pairs(group: _Group) -> Array:
            first, second = group.rows, group.rows + 1
            # Damped so that the pair's weight has the variance of one caught with chance p p'.
            later = 1 + error[second] * np.sqrt(caught[first] / (2 - caught[first]))
            return counts[first] * weights[second] * later

        matured, survivors = self._again[False], self._again[True]
        surviving = of_pairs(survivors)
        released = counts - sample.detection.resident * h.removed
        step, interval = sample.fates
        fates = self._fates(step, released)
        sums = {
            "growth": self._census.links.growth(counts),
            "interval": np.ones(len(self._census.phases)),
            "juveniles": total(self._now[False]),
            "adults": total(self._now[True]),
            "released_juveniles": total(self._now[False], released),
            "released_adults": total(self._now[True], released),
            "next_juveniles": total(self._next[False]),
            "next_adults": total(self._next[True]),
            **{name: group.mean(at_risk, p) for name, (group, at_risk, p) in fates.items()},
            "R": mean(self._now[True], h.reproductive),
            "juvenile_mass": mean(self._now[False]),
            "adult_mass": mean(self._now[True]),
            "next_adult_mass": mean(self._next[True]),
            "observed_mass": mean(self._adults),
            "survivor_mass": survivors.mean(surviving, h.mass[survivors.rows]),
            "next_survivor_mass": survivors.mean(surviving, h.mass[survivors.rows + 1]),
            "matured_mass": matured.mean(of_pairs(matured), h.mass[matured.rows + 1]),
        }
        if self._census.interval is not None:
            sums |= self._per_step(sums, interval, counts, released)
            sums["interval"] = self._now[True].mean(
                counts[self._now[True].rows], self._census.interval[True]
            )
        return sums

    def _per_step(self, sums: Sums, fates: Fates, counts: Array, released: Array) -> Sums:
        """Return the animals at the next step, had every interval been one step long."""
        young, old = self._now[False], self._now[True]

        def left(group: _Group, chance: Array) -> Array:
            at_risk = released.take(group.rows)
            return _known(group.total(at_risk) * group.mean(at_risk, chance))

        def exposed(stays: Array, adult: bool, weights: Array) -> Array:
            exposure = np.asarray(self._census.exposure(stays, adult))
            return self._now[adult].total(weights[self._now[adult].rows] * exposure)

        recruits = sums["next_juveniles"] - left(young, fates.stays)
        entries = (
            sums["next_adults"] - left(old, fates.old) - left(young, fates.young * fates.matures)
        )
        stay, matured, survivors = _left_after_a_step(sums)
        with np.errstate(invalid="ignore", divide="ignore"):
            recruits *= sums["adults"] / exposed(sums["Sj"] * (1 - sums["M"]), True, counts)
            entries *= sums["juveniles"] + sums["adults"]
            entries /= exposed(sums["Sa"], False, counts) + exposed(sums["Sa"], True, counts)
        return {"next_juveniles": stay + recruits, "next_adults": survivors + matured + entries}

    def _fates(self, fates: Fates, released: Array) -> dict[str, tuple[_Group, Array, Array]]:
        """Return a group for each fate, and by capture the animals at risk and their chance."""
        young, old, survives = self._now[False], self._now[True], fates.young
        at_risk = released.take(young.rows)
        return {
            "Sj": (young, at_risk, survives),
            "Sa": (old, released.take(old.rows), fates.old),
            "M": (young, at_risk * survives, fates.matures),
        }

    def accounts(self, sample: Sample, drawn: Sequence[Sums], mesh: Mesh, seed: int) -> Accounts:
        """`sample` is the estimate, and `drawn` holds the `sums` of each draw."""
        census, point = self._census, self.sums(sample)
        weights, size = census.corrected(sample), len(census.phases)
        draws = {name: np.reshape([sums[name] for sums in drawn], (-1, size)) for name in point}
        if len(drawn) > 1:
            rng = np.random.default_rng([seed, 1])
            fates = self._fates(
                sample.fates[0],
                weights - sample.detection.resident * census.histories.removed,
            )
            for name, (group, at_risk, chance) in fates.items():
                variances = _binomial_variances(group, at_risk, chance, weights[group.rows])
                draws[name] = _realised_shares(point[name], draws[name], *variances, rng)
        pairs = census.whole_steps(census.histories.paired)
        h, phase = census.histories, np.full(len(weights), -1)
        for group in self._now.values():
            phase[group.rows] = group.phase
        shapes = start_shapes(h, phase, size, weights, mesh)
        return Accounts.of(_ratios(point, pairs), _ratios(draws, pairs), shapes)


def _binomial_variances(
    group: _Group, at_risk: Array, chance: Array, weights: Array
) -> tuple[Array, Array]:
    """Return two variances by phase, for the share of the animals that met a fate.

    The first is the binomial variance of that share. The second is the variance that would be left
    in its estimate if the fate of every animal caught, and of no other, were known.
    """
    at_risk, spread = np.nan_to_num(at_risk), chance * (1 - chance)
    number = np.maximum(group.total(at_risk), 1)
    unseen = spread * np.maximum(weights - 1, 0)
    return group.mean(at_risk, spread) / number, group.mean(at_risk, unseen) / number


def _realised_shares(
    point: Array, draws: Array, binomial: Array, least: Array, rng: np.random.Generator
) -> Array:
    """Turn draws of a fate's probability into draws of the share that met it, `[draw, phase]`.

    An estimate from a phase's own animals follows the share that met the fate, so it errs from that
    share by its own variance less the binomial variance. An estimate that is pooled over phases
    does not follow the share, and the binomial variance is then its error.
    """
    variance = np.maximum(draws.var(axis=0), 1e-300)
    own = np.maximum(least, binomial - variance)
    kept = np.sqrt(np.maximum(variance - binomial - own, 0) / variance)
    noise = np.sqrt(own) * rng.standard_normal(draws.shape)
    return np.clip(point + kept * (draws - point) + noise, 0, 1)


def _known(numbers: Array) -> Array:
    """Put 0 for NaN. This is many times as fast as `nan_to_num`."""
    return np.where(np.isnan(numbers), 0.0, numbers)


def _left_after_a_step(sums: Sums) -> tuple[Array, Array, Array]:
    """Return, by phase, the juveniles that stayed so, those that matured, and the surviving
    adults.
    """
    young = _known(sums["released_juveniles"] * sums["Sj"])
    matured = _known(young * sums["M"])
    return young - matured, matured, _known(sums["released_adults"] * sums["Sa"])


def _ratios(sums: Sums, pairs: Array) -> Sums:
    """Return the columns of `Accounts`."""
    animals = sums["juveniles"] + sums["adults"]
    stay, matured, survivors = _left_after_a_step(sums)
    recruits = np.maximum(sums["next_juveniles"] - stay, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        newly_mature, interval = sums["matured_mass"] - sums["next_survivor_mass"], sums["interval"]
        by_residents = {
            "selective survival": (sums["survivor_mass"] - sums["adult_mass"]) / interval,
            "body growth": (sums["next_survivor_mass"] - sums["survivor_mass"]) / interval,
            "newly mature": newly_mature * matured / (survivors + matured),
        }
        change = (sums["next_adult_mass"] - sums["adult_mass"]) / interval
        return {
            "animals": animals / pairs,
            "growth": sums["growth"],
            "adult_share": sums["adults"] / animals,
            "F": recruits / (sums["adults"] * sums["R"]),
            "I": (sums["next_adults"] - survivors - matured) / animals,
            **{k: sums[k] for k in ("Sj", "Sa", "R", "juvenile_mass", "adult_mass")},
            **by_residents,
            "immigrants": change - sum(by_residents.values()),
            "mass_change": change,
            "observed_mass": sums["observed_mass"],
        }
