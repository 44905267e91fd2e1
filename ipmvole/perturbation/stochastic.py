"""Long-run growth when phases follow each other at random, as a Markov chain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.arguments import whole_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases, choose_sequence
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.sequences import matrices_of
from ipmvole.workers import single_threaded

_RUNS = 20
_LONGEST_BURN_IN = 2000
_FORGOTTEN = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StochasticGrowth(Analysis):
    """With `switching`: the probability of each next phase (columns) after each phase (rows)."""

    switching: pd.DataFrame


def stochastic_growth(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    switching: pd.DataFrame | None = None,
    steps: int = 5000,
    seed: int = 0,
    draws: int | None = None,
    jobs: int = 1,
) -> StochasticGrowth:
    """Long-run growth per step, exp E[log N(t+1)/N(t)], when phases follow a Markov chain.

    The steps are simulated in 20 runs after a burn-in, and each pair of successive phases is
    weighted by its known long-run frequency. The intervals take the chain as known.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        sequence: a series of phases, whose shares of each change are the chain's probabilities; by
            default the observed one.
        switching: in its place, the probability of each next phase (columns) after each (rows).
        steps: how many steps to simulate. Every draw goes through the same phases.
        seed: the same seed gives the same phases.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` with one row, "growth_per_step", whose `simulation_error` is the standard
        error that the simulation leaves. Its `switching` has the chain's probabilities.
    """
    check_request(model, draws, jobs)
    if switching is not None and sequence is not None:
        raise InputError("Give either a sequence or switching probabilities, not both.")
    chain = _counted(model, sequence) if switching is None else _checked(model, switching)
    phases, odds, title = list(chain.index), chain.to_numpy(), "Stochastic growth"
    long_run = dominant(odds.T).vector
    if np.isnan(long_run[0]):
        raise InputError(
            "The phases fall into groups that never lead to each other, so long-run growth "
            "depends on the first phase. Give switching probabilities for one group."
        )
    length = -(-whole_number("steps", steps, least=10 * _RUNS) // _RUNS)
    paths = _paths(odds, long_run, _LONGEST_BURN_IN + length, whole_number("seed", seed, least=0))
    expected = (long_run[:, None] * odds).ravel()
    with single_threaded(), np.errstate(all="ignore"):
        matrices = matrices_of(model, phases)
        burn_in = _burn_in(matrices, paths[:_LONGEST_BURN_IN])
        paths = paths[: burn_in + length]
        rate, error = _simulate(matrices, paths, burn_in, expected)

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return np.array(_simulate(matrices_of(drawn, phases), paths, burn_in, expected)[:1])

    labels = grid(quantity=["growth_per_step"])
    found = estimate(
        model, labels, measure, point=np.array([rate]), draws=draws, jobs=jobs, title=title
    )
    found.table["simulation_error"] = error
    shares = ", ".join(f'"{p}" {share:.0%}' for p, share in zip(phases, long_run, strict=True))
    notes = [
        Note(
            "info" if long_run.all() else "warning",
            "switching",
            f"Long-run share of steps: {shares}. The switching probabilities are taken as known"
            + ("." if long_run.all() else ", and a phase that never returns has no effect."),
        )
    ]
    if burn_in == _LONGEST_BURN_IN and rate > 0:
        message = (
            f"The population's structure still depends on its start after {burn_in} steps, which "
            "simulation_error does not cover. Check that more steps give the same growth."
        )
        notes.append(Note("warning", "convergence", message))
    return StochasticGrowth(**vars(analysis(model, title, found, phases, notes)), switching=chain)


def _counted(model: LifeCycleModel, sequence: Sequence[str] | None) -> pd.DataFrame:
    series = choose_sequence(model, sequence)
    phases = [phase for phase in model.rates if phase in series]
    if series[-1] not in series[:-1]:
        raise InputError(
            f'Phase "{series[-1]}" occurs only at the last step, so nothing shows what follows '
            "it. Give a longer sequence, or switching probabilities."
        )
    counts = np.zeros((len(phases), len(phases)))
    for now, following in pairwise(series):
        counts[phases.index(now), phases.index(following)] += 1
    return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), phases, phases)


def _checked(model: LifeCycleModel, switching: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(switching, pd.DataFrame):
        raise InputError("switching must be a DataFrame with the phases on its rows and columns.")
    phases = choose_phases(model, list(switching.index))
    if switching.shape != (len(phases), len(phases)) or set(switching.columns) != set(phases):
        raise InputError(f"switching needs one row and one column for each of {listing(phases)}.")
    chain = switching[phases].apply(pd.to_numeric, errors="coerce").astype(float)
    for phase, row in chain.iterrows():
        if not ((row >= 0).all() and abs(row.sum() - 1) < 1e-6):
            raise InputError(
                f'switching, row "{phase}": {row.tolist()} are not probabilities that sum to 1. '
                "Rows are the phase now, and columns the next one."
            )
    return chain.div(chain.sum(axis=1), axis=0)


def _paths(odds: Array, long_run: Array, length: int, seed: int) -> IntArray:
    """The phase of each step (rows) in independent runs (columns)."""
    generator = np.random.default_rng(seed)
    paths = [generator.choice(len(odds), size=_RUNS, p=long_run)]
    limits = odds.cumsum(axis=1)
    limits /= limits[:, -1:]
    for chance in generator.random((length - 1, _RUNS)):
        paths.append((chance[:, None] >= limits[paths[-1]]).sum(axis=1))
    return np.array(paths)


def _run(matrices: list[Array], paths: IntArray, start: Array) -> Iterator[tuple[Array, Array]]:
    """Each run's structure after each step, and its growth over that step."""
    now = np.tile(start / start.sum(), (paths.shape[1], 1))
    for phases in paths:
        for phase in set(phases.tolist()):
            here = phases == phase
            now[here] = now[here] @ matrices[phase].T
        growth = now.sum(axis=1)
        now /= growth[:, None]
        yield now, growth


def _burn_in(matrices: list[Array], paths: IntArray) -> int:
    """The steps until starts in the two halves of the cells have the same structure."""
    first_half = (np.arange(len(matrices[0])) < len(matrices[0]) / 2).astype(float)
    starts = first_half, first_half[::-1]
    runs = zip(*(_run(matrices, paths, start) for start in starts), strict=True)
    for step, ((young, _), (old, _)) in enumerate(runs, 1):
        if not (np.abs(young - old).sum(axis=1) > _FORGOTTEN).any():
            return max(step, 20)
    return len(paths)


def _simulate(
    matrices: list[Array], paths: IntArray, burn_in: int, expected: Array
) -> tuple[float, float]:
    """The growth rate and its standard error.

    Most of the noise comes from how often each pair of successive phases happened to occur. Their
    expected frequencies are known, so mean log growth is taken within pairs and weighted by those.
    """
    growth = np.array([factor for _, factor in _run(matrices, paths, np.ones(len(matrices[0])))])
    if not (growth > 0).all():
        return 0.0, 0.0
    logs = np.log(growth[burn_in:])
    pairs = paths[burn_in - 1 : -1] * len(matrices) + paths[burn_in:]
    counts = np.bincount(pairs.ravel(), minlength=expected.size)
    sums = np.bincount(pairs.ravel(), logs.ravel(), minlength=expected.size)
    means = np.where(counts > 0, sums / counts.clip(min=1), logs.mean())
    rate = float(np.exp(expected @ means))
    by_run = (logs - means[pairs]).mean(axis=0)
    return rate, rate * float(by_run.std(ddof=1) / np.sqrt(by_run.size))
