"""Describe the environments that a population meets, and how they follow each other."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.arguments import is_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.regressions.rate import listening
from ipmvole.ipm.regressions.uses import covariate_notes
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.checks import mesh_notes
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.ipm.varying import Conditions, VaryingModel, rows_of
from ipmvole.messages import listing
from ipmvole.perturbation.choices import choose_phases, choose_sequence

Switching: TypeAlias = Literal["independent"] | Mapping[str, float] | pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Environments:
    """Environments are phases, or rows of covariates, that follow each other at random.

    Attributes:
        phases: the phase of each environment.
        long_run: `[environment]`, the share of steps that each has in the long run.
        chain: `[now, next]`, the probabilities of a Markov chain; None if steps are independent.
        rows: the covariates of each environment, if they are what tells them apart.
    """

    phases: list[str]
    long_run: Array
    chain: Array | None = None
    rows: list[dict[str, object]] | None = None

    @property
    def labels(self) -> list[str]:
        return self.phases if self.rows is None else [f"row {n}" for n in range(len(self.rows))]

    def kernels(self, model: LifeCycleModel) -> list[Kernel]:
        """Return the kernel of each environment, in the model or in one of its draws."""
        if not isinstance(model, VaryingModel):
            return [kernel_of(model, phase) for phase in self.phases]
        rows = self.rows or (rows_of(model.covariates) or [{}]) * len(self.phases)
        kernels = []
        for label, phase, row in zip(self.labels, self.phases, rows, strict=True):
            try:
                kernels.append(model.kernel_for(phase, Conditions(model.life_cycle, None, row)))
            except InputError as error:
                raise InputError(f"In the environment of {label}. {error}") from error
        return kernels

    def paths(self, steps: int, runs: int, seed: int) -> IntArray:
        """Draw the environment of each `[step, run]`, starting from the long-run shares."""
        generator, count = np.random.default_rng(seed), len(self.phases)
        if self.chain is None:
            return generator.choice(count, size=(steps, runs), p=self.long_run)
        paths = [generator.choice(count, size=runs, p=self.long_run)]
        limits = self.chain.cumsum(axis=1)
        limits /= limits[:, -1:]
        for chance in generator.random((steps - 1, runs)):
            paths.append((chance[:, None] >= limits[paths[-1]]).sum(axis=1))
        return np.array(paths)

    def mean_matrix(self, matrices: Sequence[Blocks]) -> Blocks:
        """Return the mean of the environments' matrices, weighted by their long-run shares."""
        weighted = list(zip(self.long_run.tolist(), matrices, strict=True))
        parts = {
            key: sum((share * one.parts[key] for share, one in weighted), 0 * first)
            for key, first in matrices[0].parts.items()
        }
        return replace(matrices[0], parts=parts)

    def mean_curves(self, kernels: Sequence[Kernel]) -> dict[Curve, Array]:
        """Return each curve's mean over the environments. One that never varies is kept exactly."""
        return {
            curve: first + self.long_run @ np.array([one.values[curve] - first for one in kernels])
            for curve, first in kernels[0].values.items()
        }

    def switching_note(self) -> Note:
        if self.rows is not None:
            message = f"Each step takes one of the {len(self.rows)} rows of covariates at random."
            message += " Each goes with its own phase, in order." * (len(set(self.phases)) > 1)
            return Note("info", "switching", f"{message} The rows are taken as all there are.")
        pairs = zip(self.phases, self.long_run, strict=True)
        shares = ", ".join(f'"{phase}" {share:.0%}' for phase, share in pairs)
        if self.chain is None:
            if np.ptp(self.long_run) == 0:
                shares = f"an equal chance for each of the {len(self.phases)}"
            message = (
                f"Each step's phase is drawn independently: {shares}. The phases and their chances "
                "are taken as known, so intervals leave out which years happened to be seen."
            )
            return Note("info", "switching", message)
        return Note(
            "info" if self.long_run.all() else "warning",
            "switching",
            f"Long-run share of steps: {shares}. The switching probabilities are taken as known"
            + ("." if self.long_run.all() else ", and a phase that never returns has no effect."),
        )

    def checks(self, model: LifeCycleModel) -> list[Note]:
        """Return the notes on the mesh and on extrapolation, for the worst environment and the
        best.

        Other phases add their warnings, and other rows any covariates that lie beyond the data.
        """
        with listening() as calls:
            kernels = sorted(self.kernels(model), key=lambda kernel: kernel.stable.value)
        notes = [*mesh_notes(kernels[0]), *mesh_notes(kernels[-1])]
        if self.rows is None:
            others = (note for kernel in kernels[1:-1] for note in mesh_notes(kernel))
            return [*notes, *(note for note in others if note.level == "warning")]
        phase = self.phases[0] if len(set(self.phases)) == 1 else None
        return [*notes, *covariate_notes(calls, phase)]


def environments_of(
    model: LifeCycleModel, sequence: Sequence[str] | None, switching: Switching
) -> Environments:
    """Return the environments that the arguments of `stochastic_growth` describe."""
    if not isinstance(switching, Mapping | pd.Series | pd.DataFrame | None):
        if not (isinstance(switching, str) and switching == "independent"):
            raise InputError(
                f'switching is {switching!r:.60}. Give "independent", a dict with the probability '
                "of each phase, or a DataFrame with the phases on its rows and columns."
            )
    elif switching is not None and sequence is not None:
        raise InputError("Give either a sequence or switching probabilities, not both.")
    if isinstance(model, VaryingModel) and len(model.covariates) > 1:
        found = _of_rows(model, sequence, switching)
    elif isinstance(switching, pd.DataFrame):
        found = _of_chain(_checked(model, switching))
    elif isinstance(switching, Mapping | pd.Series):
        found = _of_chances(model, dict(switching))
    elif sequence is None and model.sessions is None:
        found = _of_counts(model, list(model.rates))
    elif switching is None:
        found = _of_chain(_counted(model, choose_sequence(model, sequence)))
    else:
        found = _of_counts(model, choose_sequence(model, sequence))
    for phase in dict.fromkeys(found.phases):
        if isinstance(model, VaryingModel) and model.depends_on_population(phase):
            raise InputError(
                f"This analysis needs a linear model whose rates ignore the population, but those "
                f'of phase "{phase}" use now.total(). Put a number in its place, such as 0 for a '
                "rare population; or use project, equilibrium or model.at(population, covariates)."
            )
    return found


def _of_rows(
    model: VaryingModel, sequence: Sequence[str] | None, switching: Switching
) -> Environments:
    rows = rows_of(model.covariates)
    if not isinstance(switching, str | None):
        raise InputError(
            'Rows of covariates are drawn with equal chances. Give switching="independent".'
        )
    phases = list(model.rules) if sequence is None else choose_sequence(model, sequence)
    if len(phases) > 1 and (sequence is None or len(phases) != len(rows)):
        raise InputError(
            f"The {len(rows)} rows of covariates are the environments, and each needs a phase. "
            f"Name one for all, as in {phases[:1]!r}, or one for each row."
        )
    return Environments(
        phases * (len(rows) // len(phases)), np.full(len(rows), 1 / len(rows)), rows=rows
    )


def _of_counts(model: LifeCycleModel, series: list[str]) -> Environments:
    return _of_chances(model, {phase: n / len(series) for phase, n in Counter(series).items()})


def _of_chances(model: LifeCycleModel, chances: Mapping[str, float]) -> Environments:
    choose_phases(model, list(chances))
    values = list(chances.values())
    if not (all(is_number(p) and p >= 0 for p in values) and abs(sum(values) - 1) < 1e-6):
        raise InputError(f"switching: {values!r:.60} are not probabilities that sum to 1.")
    phases = [phase for phase in model.rates if chances.get(phase, 0) > 0]
    return Environments(phases, np.array([chances[phase] for phase in phases]) / sum(values))


def _of_chain(switching: pd.DataFrame) -> Environments:
    phases, chain = list(switching.index), switching.to_numpy()
    if (chain == chain[0]).all() and chain.all():
        return Environments(phases, chain[0])
    long_run = dominant(chain.T).vector
    if np.isnan(long_run[0]):
        raise InputError(
            "The phases fall into groups that never lead to each other, so long-run growth "
            "depends on the first phase. Give switching probabilities for one group."
        )
    return Environments(phases, long_run, chain)


def _counted(model: LifeCycleModel, series: list[str]) -> pd.DataFrame:
    phases = [phase for phase in model.rates if phase in series]
    if len(phases) == 1:
        return pd.DataFrame(1.0, phases, phases)
    if series[-1] not in series[:-1]:
        raise InputError(
            f'Phase "{series[-1]}" occurs only at the last step, so nothing shows what follows '
            'it. To draw each step from these phases, add switching="independent". Or give '
            "switching probabilities."
        )
    counts = np.zeros((len(phases), len(phases)))
    for now, following in pairwise(series):
        counts[phases.index(now), phases.index(following)] += 1
    return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), phases, phases)


def _checked(model: LifeCycleModel, switching: pd.DataFrame) -> pd.DataFrame:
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
