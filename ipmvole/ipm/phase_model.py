"""One IPM per phase on a shared mesh: what every perturbation analysis takes."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from ipmvole.arguments import is_number, whole_number
from ipmvole.errors import InputError, IpmvoleWarning, Note
from ipmvole.ipm.checks import coarseness_notes
from ipmvole.ipm.display import as_html
from ipmvole.ipm.kernel import Kernel
from ipmvole.ipm.mesh import Mesh, Population
from ipmvole.ipm.model import IPM, describe_mesh
from ipmvole.ipm.rates import VitalRates
from ipmvole.ipm.sampling import Uncertainty, normal_draws
from ipmvole.messages import listing


@dataclass(frozen=True, eq=False)
class Parameters:
    """The numbers behind a model's vital rates, and draws from their uncertainty.

    Attributes:
        estimate: the value of each parameter, by name.
        build: makes the model, without `parameters`, for other values in the order of `estimate`.
        draws: a row per draw and a column per parameter; None for point estimates only.
    """

    estimate: Mapping[str, float]
    build: Callable[[Mapping[str, float]], "PhaseModel"]
    draws: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, Mapping | pd.Series) or not callable(self.build):
            raise InputError(
                "Parameters need a dict of values by name, and a function that builds a "
                "PhaseModel from such a dict."
            )
        object.__setattr__(self, "estimate", dict(self.estimate))
        for name, value in self.estimate.items():
            if not is_number(value):
                raise InputError(f'Parameter "{name}" is {value!r}. Give a finite number.')
        if self.draws is None:
            return
        if not isinstance(self.draws, pd.DataFrame) or not self.draws.columns.is_unique:
            raise InputError("draws must be a DataFrame with one column for each parameter.")
        for name in self.estimate:
            if name not in self.draws or self.draws[name].dtype.kind not in "iuf":
                raise InputError(
                    f'draws has no column of numbers named "{name}". Give one for each parameter.'
                )

    def __repr__(self) -> str:
        draws = 0 if self.draws is None else len(self.draws)
        return f"Parameters({len(self.estimate)} parameters, {draws} draws)"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PhaseModel:
    """Vital rates by phase, fitted or hand-written.

    Attributes:
        rates: the vital rates of each phase.
        mesh: the mesh that all phases share.
        start: by phase, the population that transients start from.
        eviction: "rescale" keeps every animal on the mesh; "none" lets them leave it.
        step_days: the length of a time step, if known.
        sessions: the observed series, a row per step: `session`, `date`, `trapped`, `phase`, and
            `abundance`, the estimated number of the modelled animals (NaN where not trapped).
        parameters: needed for intervals, and for sensitivities to coefficients.
        transitions: the pairs of phases that analyses compare by default, if not the usual ones.
        synthetic: the rates come from simulated data, and results should say so.
    """

    rates: Mapping[str, VitalRates]
    mesh: Mesh
    start: Mapping[str, Population] = field(default_factory=dict)
    eviction: Literal["rescale", "none"] = "rescale"
    step_days: float | None = None
    sessions: pd.DataFrame | None = None
    parameters: Parameters | None = None
    transitions: tuple[tuple[str, str], ...] | None = None
    synthetic: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.rates, Mapping) and self.rates):
            raise InputError('rates must name at least one phase: {"increase": VitalRates(...)}.')
        if not isinstance(self.start, Mapping):
            raise InputError('start must name its phases: {"increase": Population(...)}.')
        object.__setattr__(self, "rates", dict(self.rates))
        object.__setattr__(self, "start", dict(self.start))
        for phase in self.rates:
            if not isinstance(phase, str):
                raise InputError(f'The phase label {phase!r} is not text. Write "{phase}".')
        for phase in self.start:
            check_phase(self, phase, "start")
        for pair in self.transitions or ():
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"transitions holds {pair!r}. Give pairs: ((before, after), ...).")
            for phase in pair:
                check_phase(self, phase, "transitions")
        if self.step_days is not None and not (is_number(self.step_days) and self.step_days > 0):
            raise InputError(f"step_days is {self.step_days!r}. Give a number above 0, or None.")
        if self.sessions is not None and "phase" not in getattr(self.sessions, "columns", ()):
            raise InputError('sessions must be a DataFrame with a column "phase", a row per step.')
        if not isinstance(self.parameters, Parameters | None):
            raise InputError("parameters must be Parameters; see PhaseModel.from_parameters.")
        _ = self._ipms  # Each IPM checks its own parts.

    @staticmethod
    def from_parameters(
        build: Callable[[Mapping[str, float]], "PhaseModel"],
        estimate: Mapping[str, float],
        *,
        uncertainty: Uncertainty | None = None,
        draws: int | pd.DataFrame = 1000,
        seed: int = 0,
    ) -> "PhaseModel":
        """`build(estimate)`, able to give intervals and sensitivities to its parameters.

        Args:
            uncertainty: standard errors by name, or a labelled covariance matrix, for Normal draws.
            draws: how many to make from `uncertainty`; or your own, such as a posterior sample.
        """
        parameters = Parameters(estimate, build)
        if isinstance(draws, pd.DataFrame):
            if uncertainty is not None:
                raise InputError("Give either uncertainty or a table of draws, not both.")
            parameters = replace(parameters, draws=draws)
        elif whole_number("draws", draws, least=0) and uncertainty is not None:
            sample = normal_draws(parameters.estimate, uncertainty, draws, seed)
            parameters = replace(parameters, draws=sample)
        model = build(dict(parameters.estimate))
        if not isinstance(model, PhaseModel):
            raise InputError(f"build returned {model!r:.60}. It must return a PhaseModel.")
        return replace(model, parameters=parameters)

    @cached_property
    def _ipms(self) -> dict[str, IPM]:
        return {
            phase: IPM(
                rates, self.mesh, eviction=self.eviction, start=self.start.get(phase), phase=phase
            )
            for phase, rates in self.rates.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        # Workers can rebuild the kernels sooner than they can receive them.
        return {name: value for name, value in vars(self).items() if name != "_ipms"}

    def ipm(self, phase: str) -> IPM:
        """The model of one phase. Warns if the mesh is too coarse for its growth or recruits."""
        for note in coarseness_notes(kernel_of(self, phase), self.eviction, phase):
            warnings.warn(note.message, IpmvoleWarning, stacklevel=2)
        return self._ipms[phase]

    def mesh_checks(self) -> pd.DataFrame:
        """A row per phase: the shares evicted, and how results move when the cells are doubled."""
        return pd.concat([ipm.mesh_checks() for ipm in self._ipms.values()], ignore_index=True)

    def mesh_notes(self) -> tuple[Note, ...]:
        """The `notes` of every phase's IPM: empty unless a check gives cause for concern."""
        return tuple(note for ipm in self._ipms.values() for note in ipm.notes)

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        table = self.mesh_checks()[["phase", "lambda", "adult_mass"]]
        return f"IPMs by phase, {describe_mesh(self.mesh)}", table, self.mesh_notes()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(phases {listing(self.rates)}; {describe_mesh(self.mesh)})"

    def _repr_html_(self) -> str:
        return as_html(*self._summary(), synthetic=self.synthetic)


def check_phase(model: PhaseModel, phase: object, place: str) -> None:
    if not isinstance(phase, str) or phase not in model.rates:
        raise InputError(
            f"{place}: the model has no phase {phase!r}. Its phases are {listing(model.rates)}."
        )


def ipm_of(model: PhaseModel, phase: str) -> IPM:
    """Like `model.ipm`, without its warning."""
    check_phase(model, phase, "phase")
    return model._ipms[phase]


def kernel_of(model: PhaseModel, phase: str) -> Kernel:
    return ipm_of(model, phase)._kernel
