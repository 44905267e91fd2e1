"""This module works out contributions to the change in counted growth between phases (after Koons
et al. 2016).
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.counted.inputs import USUAL_CURVES, accounts_of, curves_of, with_intervals
from ipmvole.errors import Note
from ipmvole.fitting import Model
from ipmvole.fitting.population.demography import Accounts
from ipmvole.messages import quoted
from ipmvole.perturbation.analysis import Analysis, crossed, grid, raise_warnings
from ipmvole.perturbation.choices import choose_pairs
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject

FACTORS = ("Sj", "Sa", "R", "F", "I", "stages", "masses")
UNEXPLAINED, TOTAL = "unexplained", "total"
WORTH_NAMING = 0.2
"""A bar is named as a cause only if it is at least this share of its panel's largest."""
_STAGE_OF = {"Sj": 0, "Sa": 1, "R": 1}
_NOTABLE, _NOTABLE_SHARE = 0.03, 0.2
# [mixture, factor]: 0 where the factor is that of the first phase, and 1 of the second.
_ORIGINS = np.arange(2 ** len(FACTORS))[:, None] >> np.arange(len(FACTORS)) & 1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CountedGrowth(Analysis):
    """This says what made the counted growth differ between phases.

    Attributes:
        table: `before`, `after`, `factor`, `contribution`, `low` and `high`.
        differences: `before`, `after`, their realised growth as `value_before` and `value_after`,
            and the `difference` that the contributions add up to, with `low` and `high`.
    """

    differences: pd.DataFrame


def counted_growth(
    model: Model,
    before: str | None = None,
    after: str | None = None,
    *,
    draws: int | None = None,
    jobs: int = 1,
) -> CountedGrowth:
    """Split the change in counted growth among the rates, immigration and the animals present.

    A phase's counted, or realised, growth is the animals at the ends of its steps over those at
    their starts, both as estimated. Apart from removals and additions it equals (1 − a) Sj +
    a (Sa + R F) + I. The factors are:

    - "Sj" and "Sa", the shares of juveniles and of adults that stayed alive on the grid.
    - "R", the share of adults that were reproductive, and "F", the recruits for each of those.
    - "I", the adults that entered, per animal.
    - "stages", which is a, the share of adults.
    - "masses", the spread of mass in each stage, which moves Sj, Sa and R along their curves.

    A contribution is a Shapley value: the change in growth when that factor is switched from the
    first phase to the second, averaged over all orders of switching. With "unexplained", they add
    up to the counted change. A warning is given if that part exceeds both 0.03 and a fifth of the
    largest contribution.

    The rates are those that came out in the phase, each session weighing as much as it had animals,
    so they can differ from the IPM's rates for an average session. F is all the juveniles that
    entered. Where few juveniles are recaptured, F and "stages" err in opposite directions, and both
    intervals are wide.

    Intervals are for what happened in this very population. Each draw takes the model's
    coefficients and session effects, and then one whole population that agrees with the captures.

    In a fit that is conditioned on first capture, the numbers are captures divided by recapture,
    at the sites trapped at both ends of a step. F and I are then what survival leaves unexplained,
    whether `recruitment` was "balance" or "window". A draw gives each capture a random weight.

    Args:
        model: what `fit` or `load_model` returns.
        before, after: the phases to compare; by default, the same transitions as in `ltre`.
        draws: use only this many of the model's draws; 0 for no intervals.
        jobs: the number of processes for the draws, or -1 for every core.

    Returns:
        An `Analysis` whose `table` has `before`, `after`, `factor`, `contribution`, `low` and
        `high`. Its `differences` has the two phases' growth as `value_before` and `value_after`,
        and their `difference` with `low` and `high`.

    Raises:
        InputError: The model lacks the counts, as does one of a single season, or one that was
            saved by version 0.1.
    """
    accounts, draws = accounts_of(model, "counted_growth", draws, jobs)
    pairs = choose_pairs(model, before, after)
    # [transition, end]
    ends = np.array([[list(model.rates).index(phase) for phase in pair] for pair in pairs])
    # The curves give only the slight effects of mass, so a few draws of them can be used in turn.
    turn = np.append(0, 1 + np.arange(draws) % USUAL_CURVES)
    curves = curves_of(model, list(_STAGE_OF), min(draws, USUAL_CURVES))
    curves = {name: values[turn] for name, values in curves.items()}
    shapes = _shapes(accounts, model.mesh.midpoints, draws)
    shapley = np.stack(
        [_mixtures(accounts, curves, shapes, pair) @ _shapley_weights() for pair in ends], axis=1
    )
    growth = accounts.stacked("growth", draws)[:, ends]
    change = growth[..., 1] - growth[..., 0]
    values = np.dstack([shapley, change - shapley.sum(axis=-1)])

    labels = pd.DataFrame(pairs, columns=["before", "after"])
    factors = crossed(labels, grid(factor=[*FACTORS, UNEXPLAINED]))
    labels = labels.assign(value_before=growth[0, :, 0], value_after=growth[0, :, 1])
    return CountedGrowth(
        title="Contributions to counted growth",
        table=with_intervals(factors, values, "contribution"),
        differences=with_intervals(labels, change, "difference"),
        notes=raise_warnings(
            [*_unexplained_notes(model, pairs, values[0]), *few_draws_notes(draws)]
        ),
        draws=draws,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )


def _shapley_weights() -> Array:
    """Return `[mixture, factor]`: the weights of the mixtures' growth in each factor's Shapley
    value.
    """
    others = _ORIGINS.sum(axis=1, keepdims=True) - _ORIGINS
    ways = np.array([comb(len(FACTORS) - 1, size) for size in range(len(FACTORS))])
    return (2 * _ORIGINS - 1) / (len(FACTORS) * ways[others])


def _shapes(accounts: Accounts, masses: Array, draws: int) -> Array:
    """Return `[draw, phase, stage, cell]`: the estimated shares, tilted to each draw's mean
    mass.
    """
    means = np.dstack([accounts.stacked(f"{stage}_mass", draws) for stage in ("juvenile", "adult")])
    shapes = accounts.shapes
    distance = masses - (shapes @ masses)[..., None]
    variance = np.maximum(np.vecdot(shapes, distance**2), 1e-12)
    slope = np.nan_to_num(means - means[0]) / variance
    return shapes * (1 + slope[..., None] * distance)


def _mixtures(accounts: Accounts, curves: dict[str, Array], shapes: Array, pair: IntArray) -> Array:
    """Return `[draw, mixture]`: the growth in one step, with each factor from one phase or the
    other.
    """
    origin = dict(zip(FACTORS, _ORIGINS.T, strict=True))

    def counted(name: str) -> Array:
        return accounts.stacked(name, len(shapes) - 1)[:, pair]

    def mean_rate(name: str) -> Array:
        """A phase's curve gives the effect of mass, and its accounts give the level."""
        # [draw, phase of the rate, phase of the masses]
        means = curves[name][:, pair] @ shapes[:, pair, _STAGE_OF[name]].swapaxes(1, 2)
        shift = np.nan_to_num(counted(name) - means.diagonal(axis1=1, axis2=2))
        return (means + shift[..., None])[:, origin[name], origin["masses"]]

    adults = counted("adult_share")[:, origin["stages"]]
    fecundity, entries = counted("F")[:, origin["F"]], counted("I")[:, origin["I"]]
    per_adult = mean_rate("Sa") + mean_rate("R") * fecundity
    return (1 - adults) * mean_rate("Sj") + adults * per_adult + entries


def _unexplained_notes(model: Model, pairs: list[tuple[str, str]], values: Array) -> list[Note]:
    """Return a note on any large part of a change that no factor explains.

    `values` is `[transition, factor]`, with the unexplained part last.
    """
    gaps = [
        f"{parts[-1]:+.2f} from {quoted(before)} to {quoted(after)}"
        for (before, after), parts in zip(pairs, values, strict=True)
        if not abs(parts[-1]) <= max(_NOTABLE, _NOTABLE_SHARE * np.abs(parts[:-1]).max())
    ]
    assert model.site_sessions is not None
    cause = "Many animals were removed or brought in by the trapping."
    if model.settings.model.recruitment != "joint":
        cause = (
            "Either many animals were removed by the trapping, or a phase had fewer juveniles than "
            "its survival alone should leave, so that F stands at 0."
        )
        if not model.site_sessions["trapped"].all():
            cause += " Counted growth also takes in steps without trapping, and the bars do not."
    message = (
        f"Part of the change in counted growth is unexplained: {'; '.join(gaps)}. {cause} Do not "
        "read the other bars as the whole story."
    )
    return [Note("warning", "counted growth", message)] if gaps else []


def with_totals(result: CountedGrowth) -> pd.DataFrame:
    """Return the table, and below it each transition's difference as one more factor."""
    totals = result.differences.assign(factor=TOTAL, contribution=lambda t: t["difference"])
    return pd.concat([result.table, totals])
