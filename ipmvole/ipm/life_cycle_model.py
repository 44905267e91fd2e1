"""A model holds one IPM for each phase of a life cycle. Every perturbation analysis takes one."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from ipmvole.arguments import is_number, whole_number
from ipmvole.display import as_html
from ipmvole.errors import InputError, IpmvoleWarning, Note
from ipmvole.ipm.functions import Fixed, Rates, place_of
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.model import LifeCycleIPM
from ipmvole.ipm.regressions.draws import Regressions, bound, interval_notes
from ipmvole.ipm.regressions.fit import FITS_IN_MEMORY
from ipmvole.ipm.regressions.rate import DRAWN, Coefficients, drawn
from ipmvole.ipm.regressions.uses import Use, check_flows, uses_of
from ipmvole.ipm.sampling import Uncertainty, normal_draws
from ipmvole.ipm.solving.cells import Eviction, Integration
from ipmvole.ipm.solving.checks import coarseness_notes
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.ipm.two_stages import VitalRates
from ipmvole.messages import listing

Built = TypeVar("Built", bound="LifeCycleModel")


@dataclass(frozen=True, eq=False)
class Parameters:
    """These are the numbers behind a model's vital rates, with draws from their uncertainty.

    Attributes:
        estimate: the value of each parameter, by name.
        build: makes the model, without `parameters`, for other values in the order of `estimate`.
        draws: a row per draw and a column per parameter; None for point estimates only.
    """

    estimate: Mapping[str, float]
    build: Callable[[Mapping[str, float]], "LifeCycleModel"]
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
class LifeCycleModel:
    """This model holds the rates of a life cycle in each phase. `LifeCycle.model` makes one.

    Attributes:
        rates: the rates of each phase, by name.
        start: by phase, the population that transients start from.
        eviction: what becomes of those who would leave a mesh; see `LifeCycle.model`.
        integration: "midpoint" for densities at midpoints; "cdf" for probabilities of cells.
        step_days: the length of a time step, if known.
        sessions: the observed series, a row per step: `session`, `date`, `trapped`, `phase`, and
            `abundance`, the estimated number of the modelled animals (NaN where not trapped).
        parameters: needed for intervals, and for sensitivities to coefficients. Those of
            `from_regression` are added without being asked for.
        transitions: the pairs of phases that analyses compare by default, if not the usual ones.
        synthetic: the rates come from simulated data, and results should say so.
        trait_name, trait_unit: what figures call the trait, such as "height" and "cm".
    """

    life_cycle: Graph
    rates: Mapping[str, Rates]
    start: Mapping[str, Counts] = field(default_factory=dict)
    eviction: Eviction = "rescale"
    integration: Integration = "midpoint"
    step_days: float | None = None
    sessions: pd.DataFrame | None = None
    parameters: Parameters | None = None
    transitions: tuple[tuple[str, str], ...] | None = None
    synthetic: bool = False
    trait_name: str = "size"
    trait_unit: str = ""
    _sampling: tuple[int, int] | None = (1000, 0)
    """This holds the number and seed of the regressions' draws. It is None in the model of a draw.
    """
    _regression_notes: tuple[Note, ...] = ()
    _ipms: Mapping[str, LifeCycleIPM] = field(init=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.rates, Mapping) and self.rates):
            raise InputError('rates must name at least one phase: {"increase": its rates}.')
        if not isinstance(self.start, Mapping):
            raise InputError('start must name its phases: {"increase": its population}.')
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
        if not (isinstance(self.trait_unit, str) and isinstance(self.trait_name, str)):
            raise InputError('The name and unit of the trait must be text: "height" and "cm".')
        ipms = {phase: self._build(phase) for phase in self.rates}
        object.__setattr__(self, "_ipms", ipms)
        object.__setattr__(self, "rates", Fixed({phase: ipms[phase].rates for phase in ipms}))
        object.__setattr__(self, "start", Fixed({phase: ipms[phase].start for phase in self.start}))
        if DRAWN.get() is None:  # The model of a draw has no need of these.
            _check_forms(ipms)
            if self._sampling and FITS_IN_MEMORY:
                self._join_regressions(*self._sampling)

    def _join_regressions(self, count: int, seed: int) -> None:
        """Add the coefficients of any regressions in the rates to the user's own parameters."""
        own = self.parameters
        if own and isinstance(own.build, _Rebuild):
            own = own.build.own
        check_flows(self.life_cycle)
        uses = {phase: self._uses(phase) for phase in self.rates}
        regressions, parameters = Regressions.of(uses), own
        notes: list[Note] = []
        if regressions.labels:
            given, drawn_before = (own.estimate, own.draws) if own else ({}, None)
            count = count if drawn_before is None else len(drawn_before)
            draws = regressions.draws(count, seed)
            for name, value in given.items():
                draws[name] = value if drawn_before is None else drawn_before[name].to_numpy()
            build = _Rebuild(self, regressions, own)
            parameters = Parameters(
                {**given, **regressions.estimate}, build, draws if count else None
            )
            notes = interval_notes(uses, others_drawn=drawn_before is not None)
        object.__setattr__(self, "parameters", parameters)
        object.__setattr__(self, "_regression_notes", tuple(notes))

    def _uses(self, phase: str) -> list[Use]:
        return uses_of(self.life_cycle, self.rates[phase])

    def _with(self, coefficients: Coefficients) -> "LifeCycleModel":
        """Return the model in which regressions have these coefficients."""

        def changed(rates: Rates) -> Rates:
            found = {name: bound(rate, coefficients) for name, rate in rates.items()}
            return rates.with_labelled(found) if isinstance(rates, VitalRates) else found

        by_phase = {phase: changed(rates) for phase, rates in self.rates.items()}
        return replace(self, rates=by_phase, parameters=None, _sampling=None)

    def _require_fixed(self) -> None:
        """Refuse, if the rates change with the population or with covariates."""

    def _build(self, phase: str) -> LifeCycleIPM:
        ipm = LifeCycleIPM(
            self.rates[phase],
            life_cycle=self.life_cycle,
            eviction=self.eviction,
            integration=self.integration,
            start=self.start.get(phase),
            phase=phase,
        )
        ipm._kernel.check_survival()
        return ipm

    @staticmethod
    def from_parameters(
        build: Callable[[Mapping[str, float]], Built],
        estimate: Mapping[str, float],
        *,
        uncertainty: Uncertainty | None = None,
        draws: int | pd.DataFrame = 1000,
        seed: int = 0,
    ) -> Built:
        """Return the model `build(estimate)`, able to give intervals and sensitivities to its
        parameters.

        Args:
            build: makes a `PhaseModel`, or what `LifeCycle.model` returns, from values by name.
            estimate: the value of each parameter.
            uncertainty: standard errors by name, or a labelled covariance matrix, for Normal draws.
                A parameter that it does not name keeps its estimate in every draw.
            draws: how many to make from `uncertainty`; or a DataFrame of your own, such as a
                posterior sample.
            seed: the same seed gives the same draws.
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
        if not isinstance(model, LifeCycleModel):
            raise InputError(
                f"build returned {model!r:.60}. It must return a PhaseModel, or what "
                "LifeCycle.model does."
            )
        return replace(model, parameters=parameters)

    def ipm(self, phase: str) -> LifeCycleIPM:
        """Return the model of one phase. Warns if a mesh is too coarse for its distributions."""
        return checked_ipm(self, phase)

    def mesh_checks(self) -> pd.DataFrame:
        """Tabulate, by phase, the shares evicted and how results move when the cells are doubled.

        - `lambda` and each mean size, such as `adult_mass`, are followed by their `_change` with
          twice the cells. One above 0.1% gives a warning.
        - `survivors_evicted` and `recruits_evicted` are the shares of the stable population's
          survivors, or recruits, that fall outside the mesh in a step. One above 1% gives a
          warning.
        - `worst_cell_evicted` is the largest such share of the survivors from any one cell.

        A Normal with an SD below 0.6 cells gives a warning too. `mesh_notes` lists the warnings,
        and each analysis repeats those of the phases that it uses.
        """
        self._require_fixed()
        return pd.concat([ipm.mesh_checks() for ipm in self._ipms.values()], ignore_index=True)

    def mesh_notes(self) -> tuple[Note, ...]:
        """Return the `notes` of every phase's IPM, which are empty unless a check gives cause for
        concern.
        """
        self._require_fixed()
        return tuple(note for ipm in self._ipms.values() for note in ipm.notes)

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        table = self.mesh_checks()[["phase", "lambda", *self.life_cycle.means]]
        return f"IPMs by phase, {self.life_cycle.describe_meshes()}", table, self.mesh_notes()

    def __repr__(self) -> str:
        meshes = self.life_cycle.describe_meshes()
        return f"{type(self).__name__}(phases {listing(self.rates)}; {meshes})"

    def _repr_html_(self) -> str:
        return as_html(*self._summary(), synthetic=self.synthetic)


@dataclass(frozen=True, eq=False)
class _Rebuild:
    """This is the `Parameters.build` of a model with regressions, and perhaps parameters of its
    `own`.
    """

    model: LifeCycleModel
    regressions: Regressions
    own: Parameters | None

    def __call__(self, values: Mapping[str, float]) -> LifeCycleModel:
        model, coefficients = self.model, self.regressions.coefficients(values)
        if self.own:
            with drawn(coefficients):
                model = self.own.build({name: values[name] for name in self.own.estimate})
        return model._with(coefficients)


def _check_forms(ipms: Mapping[str, LifeCycleIPM]) -> None:
    """Check that each distribution has one form in all phases, which are compared by parameter."""
    first, *others = ipms.values()
    for size, one in sorted(first._kernel.distributions.items()):
        for ipm in others:
            if (form := ipm._kernel.distributions[size].form) != one.form:
                raise InputError(
                    f'{place_of(size, ipm.phase)} is {form}, but {one.form} in "{first.phase}". '
                    "Give it the same family and parameters in every phase."
                )


def checked_ipm(model: LifeCycleModel, phase: str) -> LifeCycleIPM:
    for note in coarseness_notes(kernel_of(model, phase)):
        warnings.warn(note.message, IpmvoleWarning, stacklevel=3)
    return model._ipms[phase]


def check_phase(model: LifeCycleModel, phase: object, place: str) -> None:
    if not isinstance(phase, str) or phase not in model.rates:
        raise InputError(
            f"{place}: the model has no phase {phase!r}. Its phases are {listing(model.rates)}."
        )


def rate_names(model: LifeCycleModel) -> tuple[str, ...]:
    """Return the rates in the order of results, which is that of the first phase."""
    return tuple(next(iter(model._ipms.values())).rates)


def kernel_of(model: LifeCycleModel, phase: str) -> Kernel:
    model._require_fixed()
    check_phase(model, phase, "phase")
    return model._ipms[phase]._kernel


def composite_ipm(model: LifeCycleModel, kernel: Kernel, start: Counts | None) -> LifeCycleIPM:
    """Return the IPM, of the model's kind, of a kernel that mixes its phases."""
    return next(iter(model._ipms.values()))._composite(kernel, start)
