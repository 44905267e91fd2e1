"""Find long-run growth when environments follow each other at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.stochastic.environments import Environments, Switching, environments_of
from ipmvole.perturbation.stochastic.runs import LongRuns
from ipmvole.workers import single_threaded

_LEAST_VALUE = 0.01
"""This share of the mean reproductive value is added to every cell's, so that all cells count."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StochasticGrowth(Analysis):
    """This analysis holds stochastic growth, with the environments behind it.

    Attributes:
        switching: the probability of each next environment (columns) after each one (rows).
        environments: each `environment`, its long-run `share` of steps, and its own `lambda`.
        mean_kernel_growth: λ of the mean of their kernels, which leaves out their variation.
    """

    switching: pd.DataFrame
    environments: pd.DataFrame
    mean_kernel_growth: float


def stochastic_growth(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    switching: Switching = None,
    steps: int = 5000,
    seed: int = 0,
    draws: int | None = None,
    jobs: int = 1,
) -> StochasticGrowth:
    """Return long-run growth per step, exp E[log N(t+1)/N(t)], when environments come at random.

    The environments are the model's phases, or its rows of covariates if it has several. The steps
    are simulated in 20 runs after a burn-in, and what happened in them is weighted by the known
    long-run frequencies of the environments. The intervals take those frequencies as known.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns. Its rates may
            depend on covariates, but not on the population.
        sequence: a series of phases, by default the observed one. The shares of each change of
            phase in it make a Markov chain. With rows of covariates, it is instead the phase of
            each row, or one phase for all.
        switching: "independent" draws each step afresh: from the sequence if there is one, and
            otherwise from all phases or rows with equal chances, which is then also the default. A
            dict gives the probability of each phase. A DataFrame gives a Markov chain, as the
            probability of each next phase (columns) after each (rows).
        steps: how many steps to simulate. Every draw goes through the same environments.
        seed: the same seed gives the same environments.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` with one row, "growth_per_step", whose `simulation_error` is the standard
        error that the simulation leaves. Its `switching` has the chain's probabilities, its
        `environments` the share and λ of each, and `mean_kernel_growth` is λ of their mean kernel.
    """
    check_request(model, draws, jobs, varying=True)
    environments, title = environments_of(model, sequence, switching), "Stochastic growth"
    simulate = _independent if environments.chain is None else _markov
    with single_threaded(), np.errstate(all="ignore"):
        kernels = environments.kernels(model)
        matrices = [kernel.whole for kernel in kernels]
        runs = LongRuns.of(environments, matrices, steps, seed)
        rate, error = simulate(environments, matrices, runs)

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        own = [kernel.whole for kernel in environments.kernels(drawn)]
        return np.array(simulate(environments, own, runs)[:1])

    labels = grid(quantity=["growth_per_step"])
    found = estimate(
        model, labels, measure, point=np.array([rate]), draws=draws, jobs=jobs, title=title
    )
    found.table["simulation_error"] = error
    notes = [environments.switching_note(), *runs.notes() * (rate > 0), *environments.checks(model)]
    names, shares = environments.labels, environments.long_run
    chain = np.tile(shares, (shares.size, 1)) if environments.chain is None else environments.chain
    growth = [kernel.stable.value for kernel in kernels]
    return StochasticGrowth(
        **vars(analysis(model, title, found, [], notes)),
        switching=pd.DataFrame(chain, names, names),
        environments=pd.DataFrame({"environment": names, "share": shares, "lambda": growth}),
        mean_kernel_growth=environments.mean_matrix(matrices).dominant().value,
    )


def _independent(
    environments: Environments, matrices: list[Blocks], runs: LongRuns
) -> tuple[float, float]:
    """Return the growth rate and its standard error, when each step is drawn afresh.

    The next environment does not depend on the structure, so log growth is averaged over all of
    them at every step. It is growth in total reproductive value, which has the same long-run mean
    as growth in numbers but depends far less on the structure.
    """
    values = np.nan_to_num(environments.mean_matrix(matrices).dominant(left=True).vector)
    values += _LEAST_VALUE / values.size
    following = np.array([matrix.T @ values for matrix in matrices])  # [environment, cell]
    structures = runs.structures(matrices)
    logs = np.array([np.log(now @ following.T) @ environments.long_run for now in structures])
    logs -= np.log(structures @ values)
    if not np.isfinite(logs).all():
        return 0.0, 0.0
    return _with_error(logs.mean(), logs.mean(axis=0))


def _markov(
    environments: Environments, matrices: list[Blocks], runs: LongRuns
) -> tuple[float, float]:
    """Return the growth rate and its standard error, in a Markov chain.

    Most of the noise comes from how often each pair of successive phases happened to occur. Their
    expected frequencies are known, so mean log growth is taken within pairs and weighted by those.
    """
    growth = np.array([factor for _, factor in runs.forward(matrices)])
    if not (growth > 0).all():
        return 0.0, 0.0
    expected = (environments.long_run[:, None] * cast(Array, environments.chain)).ravel()
    logs, paths = np.log(growth[runs.burn_in :]), runs.paths[runs.burn_in - 1 :]
    pairs = paths[:-1] * len(matrices) + paths[1:]
    counts = np.bincount(pairs.ravel(), minlength=expected.size)
    sums = np.bincount(pairs.ravel(), logs.ravel(), minlength=expected.size)
    means = np.where(counts > 0, sums / counts.clip(min=1), logs.mean())
    return _with_error(expected @ means, (logs - means[pairs]).mean(axis=0))


def _with_error(log_growth: float, by_run: Array) -> tuple[float, float]:
    rate = float(np.exp(log_growth))
    return rate, rate * float(by_run.std(ddof=1) / np.sqrt(by_run.size))
