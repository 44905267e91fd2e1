"""Find the elasticities of stochastic growth to the mean and to the variation of each rate."""

from collections.abc import Sequence

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.arguments import whole_number
from ipmvole.errors import InputError
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.ipm.solving.checks import undefined
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.slopes import rate_slopes
from ipmvole.perturbation.stochastic.environments import Environments, Switching, environments_of
from ipmvole.perturbation.stochastic.runs import RUNS, LongRuns
from ipmvole.workers import single_threaded

_TITLE = "Elasticities of stochastic growth"
_STEPS_EACH = 4
"""At least so many steps are simulated for each environment."""


def stochastic_sensitivity(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    switching: Switching = None,
    steps: int = 5000,
    seed: int = 0,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Find the elasticities of stochastic growth to each rate's mean, and to its SD over time.

    Let x be a rate at some size in one environment, and μ its long-run mean over environments. The
    elasticity to the "mean" is the change in log growth when every x becomes x + εμ, divided by a
    small ε. That to the "sd" is the same for x + ε(x − μ), which keeps the mean. Their sum is the
    elasticity to the rate as a whole. Each is for a change at all sizes together.

    An elasticity of −0.02 to the SD says that 10% more variation lowers growth by about 0.2%. It is
    0 for a rate that does not vary. As in `sensitivity`, a Normal has its mean and its SD among
    individuals as two functions, such as "growth" and "growth_sd".

    The derivatives come from the structures and reproductive values along simulated runs, by
    Tuljapurkar's formula.

    Args:
        model, sequence, switching, steps, seed: as in `stochastic_growth`. With very many
            environments, more steps are taken: four for each.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `function` and `moment`, which is "mean" or "sd". Its `simulation_error` is
        the standard error that the simulation leaves.
    """
    check_request(model, draws, jobs, varying=True)
    environments = environments_of(model, sequence, switching)
    steps = max(
        whole_number("steps", steps, least=10 * RUNS), _STEPS_EACH * len(environments.phases)
    )
    with single_threaded(), np.errstate(all="ignore"):
        kernels = environments.kernels(model)
        functions = list(dict.fromkeys(c.label for c in kernels[0].inputs(rate_names(model))))
        matrices = [kernel.whole for kernel in kernels]
        runs = LongRuns.of(environments, matrices, steps, seed, both_ends=True)
        met = _environments_met(environments, runs, seed)
        point, error = _elasticities(environments, kernels, functions, runs, met)

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return _elasticities(environments, environments.kernels(drawn), functions, runs, met)[0]

    labels = grid(function=functions, moment=["mean", "sd"])
    found = estimate(model, labels, measure, point=point, draws=draws, jobs=jobs, title=_TITLE)
    found.table["simulation_error"] = error
    notes = [environments.switching_note(), *runs.notes(), *environments.checks(model)]
    if np.isnan(point).all():
        notes.append(undefined("elasticities", "some environments leave nobody alive"))
    return analysis(model, _TITLE, found, [], notes)


def _environments_met(environments: Environments, runs: LongRuns, seed: int) -> IntArray:
    """Return the environment in which to take the derivative at each `[step, run]`.

    If steps are independent, neither the structure before one nor the reproductive value after it
    depends on its environment. So every environment, however rare, can be given an equal part.
    """
    met = runs.paths[runs.burn_in : runs.burn_in + runs.length]
    count = len(environments.phases)
    if environments.chain is None:
        order = np.random.default_rng([seed, 1]).permutation(met.size)
        return order.reshape(met.shape) % count
    seen = np.bincount(met.ravel(), minlength=count)
    if (rare := (seen < 2) & (environments.long_run > 0)).any():
        raise InputError(
            f'Phase "{environments.phases[rare.argmax()]}" is too rare to be met in {met.size:,} '
            "steps. Give more steps."
        )
    return met


def _elasticities(
    environments: Environments,
    kernels: list[Kernel],
    functions: list[str],
    runs: LongRuns,
    met: IntArray,
) -> tuple[Array, Array]:
    """Return the elasticities and their standard errors, each as a flat `[function, moment]`."""
    matrices, means = [kernel.whole for kernel in kernels], environments.mean_curves(kernels)
    before, after = runs.structures(matrices), runs.reproductive_values(matrices)
    total, errors = np.zeros((len(functions), 2)), np.zeros((*met.shape, len(functions), 2))
    for index in np.flatnonzero(environments.long_run):
        kernel, here, share = kernels[index], met == index, environments.long_run[index]
        numbers, values = before[here], after[here]  # [sample, cell]
        values /= np.vecdot(values, (matrices[index] @ numbers.T).T)[:, None]
        slopes = rate_slopes(kernel, numbers, values)
        samples = np.zeros((count := len(numbers), len(functions), 2))
        for curve in kernel.inputs(kernel.rates):
            changes = np.column_stack([means[curve], kernel.values[curve] - means[curve]])
            samples[:, functions.index(curve.label)] += slopes[curve] @ changes
        total += share * samples.mean(axis=0)
        errors[here] = share * (samples - samples.mean(axis=0)) / np.sqrt(count * (count - 1))
    by_run = errors.sum(axis=0)
    return total.ravel(), np.sqrt(RUNS * by_run.var(axis=0, ddof=1)).ravel()
