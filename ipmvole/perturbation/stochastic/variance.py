"""The random LTRE finds which rates make λ vary between environments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, Note
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.ipm.solving.laws import SampleLaw
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request, with_first_draws
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.composites import (
    MOST_RATES,
    Composites,
    differing,
    survival_notes,
)
from ipmvole.perturbation.retrospective.decomposition import (
    Groups,
    decomposition,
    grouped,
    parse_groups,
)
from ipmvole.perturbation.retrospective.stacks import Stack
from ipmvole.perturbation.stochastic.environments import Environments, environments_of
from ipmvole.workers import single_threaded

_TITLE = "Random LTRE"
_MOST_CELLS = 640_000
"""Environments are solved together until their composites have this many cells."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RandomLTRE(Analysis):
    """This analysis also has `variance`, a row with the `variance` of λ, `low` and `high`."""

    variance: pd.DataFrame


def random_ltre(
    model: LifeCycleModel,
    *,
    method: Literal["shapley", "exact"] = "shapley",
    groups: Mapping[str, Sequence[str]] | None = None,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> RandomLTRE:
    """Find how much each rate contributes to the variance of λ between years or environments.

    Let V(S) be the variance of λ when only the rates in the set S vary, and the others are held at
    their means over the environments, size by size. A distribution is held at the mean of each of
    its parameters. The variance divides by the number of environments, which all count equally.

    - For "shapley", a rate's contribution is the mean of V(S + i) − V(S) over all orders of letting
      the rates vary. Rates that vary together share what they cause together.
    - For "exact", each rate has V of it alone, and each set of rates has what their covariance and
      interaction add, under a name such as "survival:growth".

    Either way the contributions add up to the variance of λ. One is negative if its rate tends to
    be good when the others are bad. At most 12 rates, or groups, may vary.

    Sampling error in each year's rates counts as variation, and the draws add it once more. So fit
    years as random effects, which are shrunk, unless each year's sample is large.

    Args:
        model: any model with several phases, or with rows of covariates.
        method: "shapley" or "exact".
        groups: rates that vary as one, by a name for each group: {"survival": ["s0", "s1"]}.
        phases: the phases to compare; by default all. With rows of covariates, it is the one phase
            whose rows to compare.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` whose table has `function`, `contribution`, `low`, `high` and
        `undefined_draws`. Its `variance` has the variance of λ with its interval.
    """
    check_request(model, draws, jobs, varying=True)
    check_choice("method", method, ("shapley", "exact"))
    group_of = parse_groups(groups, rate_names(model))
    names = grouped(rate_names(model), group_of)
    environments = environments_of(model, choose_phases(model, phases), "independent")
    if (count := len(environments.phases)) < 2:
        raise InputError(
            f'There is one environment, "{environments.phases[0]}", so λ has no variance. Give the '
            "model a phase for each year, or rows of covariates."
        )
    varying = _varying(model, environments, names, group_of)
    split = decomposition(method, names, varying)

    def measured(drawn: LifeCycleModel) -> tuple[Array, dict[str, float]]:
        growth, survival = _growth(environments, drawn, varying, group_of)
        variances = growth.var(axis=0)
        return np.append(split.contributions(variances), variances[-1]), survival

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return measured(drawn)[0]

    with single_threaded(), np.errstate(all="ignore"):
        point, survival = measured(model)
    labels = grid(function=[*split.terms, "variance"])
    found = estimate(model, labels, measure, point=point, draws=draws, jobs=jobs, title=_TITLE)
    message = (
        f"The variance is that of these {count} environments, divided by {count}. Intervals leave "
        "out which of them happened to be seen. Sampling error in their rates counts as variation, "
        "unless the rates are shrunk, as random effects are."
    )
    notes = [
        Note("info", "switching", message),
        *survival_notes(survival, _TITLE),
        *environments.checks(model),
    ]
    table = found.table[:-1].rename(columns={"estimate": "contribution"})
    total = found.table[-1:][["estimate", "low", "high"]].rename(columns={"estimate": "variance"})
    title = f"Contributions to the variance of λ, {point[-1]:.3g} ({method})"
    result = analysis(model, title, replace(found, table=table), [], notes)
    return RandomLTRE(**vars(result), variance=total.reset_index(drop=True))


def _varying(
    model: LifeCycleModel, environments: Environments, names: list[str], groups: Groups
) -> list[str]:
    """Return the rates, or groups, that vary: in the estimate, or only in its draws."""
    versions = with_first_draws(model, environments.kernels)
    found = {
        name
        for first, *others in versions
        for other in others
        for name in differing(Stack.of([first]), Stack.of([other]), groups)
    }
    if len(found) > MOST_RATES:
        raise InputError(
            f"{len(found)} rates vary ({listing(name for name in names if name in found)}), but at "
            f"most {MOST_RATES} may. Join those that act together with groups=."
        )
    return [name for name in names if name in found] or names[:1]


def _mean_kernel(environments: Environments, kernels: list[Kernel]) -> Kernel:
    """Return the kernel in which every rate is at its mean over the environments."""
    means = environments.mean_curves(kernels)

    def at_means(kernel: Kernel) -> Kernel:
        held = Kernel(kernel.graph, kernel.rates, kernel.eviction, "mean", kernel.integration)
        held.values = means
        return held

    mean = at_means(kernels[0])
    # Measured sizes also have a shape of their own in each environment, and those are mixed.
    measured = [route for route, one in mean.arrivals.items() if isinstance(one.law, SampleLaw)]
    every = [at_means(kernel) for kernel in kernels]
    for route in measured:
        first = mean.shares(route)
        shares = first + sum(one.shares(route) - first for one in every) / len(every)
        mean.arrivals[route] = replace(mean.arrivals[route], shares=shares)
    return mean


def _growth(
    environments: Environments, model: LifeCycleModel, varying: list[str], groups: Groups
) -> tuple[Array, dict[str, float]]:
    """Return λ as `[environment, mixture]`, and by state the highest survival in any mixture.

    Each mixture lets some of `varying` differ from their means.
    """
    kernels = environments.kernels(model)
    mean, growth, survival = _mean_kernel(environments, kernels), [], dict[str, float]()
    at_once = max(_MOST_CELLS // (2 ** len(varying) * mean.graph.length), 1)
    for first in range(0, len(kernels), at_once):
        some = kernels[first : first + at_once]
        composites = Composites(Stack.of([mean] * len(some)), Stack.of(some), groups)
        if unexpected := [name for name in composites.differing if name not in varying]:
            raise InputError(
                f"{listing(unexpected)} varies in this draw, but not in the estimate or the first "
                "draws."
            )
        stable = asymptotic.solve(composites, check_ties=False)
        growth.append(composites.in_order(stable.value, varying))
        for state, most in composites.most_survival().items():
            survival[state] = max(most, survival.get(state, 0))
    return np.vstack(growth), survival
