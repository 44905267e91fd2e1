"""A fitted model has an IPM for each phase, and the record of how it was fitted."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product

import numpy as np
import pandas as pd

from ipmvole.data_schema.settings.loading import Settings
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import InputError, Note
from ipmvole.fitting.curves import Builder, Curves
from ipmvole.fitting.drivers.forecast import Forecast, future_series
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.population.demography import Accounts
from ipmvole.fitting.storage import Record, read_model, write_model
from ipmvole.fitting.years.building import PeriodBuilder, accounts_of_periods, curves_of_periods
from ipmvole.fitting.years.calendar import Calendar, period_name
from ipmvole.fitting.years.kernels import Kernels
from ipmvole.ipm import Parameters, PhaseModel
from ipmvole.ipm.life_cycle_model import kernel_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(PhaseModel):
    """This is an IPM for each phase, with the record of its fit. `fit` and `load_model` return one.

    It is a `PhaseModel`, and has the attributes of one too. It holds no captures.

    Attributes:
        coefficients: `response`, `term`, `estimate` and `se`. Mass is in units of 10 g from
            `settings.model.mass_centre`; factors are contrasts with their first level. A trait that
            is not in grams is in units of the power of ten nearest its SD. A covariate that is
            named like one of ipmvole's own terms stands in backticks.
        covariance: of the coefficients, labelled "response: term".
        selection: the models compared, with AICc = −2 log L + 2k + 2k(k + 1)/(n − k − 1). Survival,
            recapture and maturation share one L, and their n is the releases that could be
            recaptured. That L includes the density of the masses, so it is comparable only between
            models with the same G. For the regressions, L is the marginal likelihood, n the rows,
            and k counts unpenalised coefficients, variances and one for each spline. `delta_aicc`
            and `change` are from the selected model. With session effects, a candidate that loses
            by more than 6 is fitted only roughly, and its `delta_aicc` is good to about 1%.
        diagnostics: tables that check the fit, by the names that they have in a run's folder
            `diagnostics`. In "model_parts", a session variance's `delta_aicc` comes from a
            quadratic approximation. In "goodness_of_fit", a positive z means that new animals
            vanish, or that adults are trap-happy or unequally catchable; juveniles' trap response
            is not tested, since a missed animal's stage is unknown. "density" has the slope of the
            logit of maturation on the minimum number alive, which does not enter the IPM.
        notes: every assumption made and every warning, those of reading the data included.
        settings, seed, versions, sources: what is needed to fit it again.
        session_rates: `session`, `date`, `quantity` (abundance, Sj, Sa, M or recapture),
            `estimate`, `low` and `high`. Survival and maturation are means over the masses of the
            step's phase, and recapture is the share of the residents that was caught. The interval
            of abundance is for the animals present at that step. None in a model that was saved in
            format 1.
        trait: the `name`, `unit` and `label` of what the columns called `mass` hold. If it
            `defines_stage` there is no M, and below `tagged_from` nothing is known of recapture.
        part_of_year: the months that the rates rest on, such as "May to September"; None for all.
        site_sessions: a row per site and step: `site`, `session`, `date`, `trapped`, `in_break`,
            `interval`, `phase`, `abundance`, the site's usual `share` of the animals, and the
            analysed animals `caught` and known alive (`minimum_alive`). Abundance is NaN before the
            site's first session and after its last, and in a fit that is conditioned on first
            capture wherever it was shut. That in `sessions` and `session_rates` is of all sites,
            with those at their share, and its interval leaves out any doubt about the shares. None
            in a model that was saved in format 1. Where groups are the phases, it has a row per
            site, `group` and step, and the last two columns deal out the animals of unknown group
            in proportion to the others.
        accounts: what `counted_growth` and its kin work from. It is not public, and may change.
        drivers: likewise for `effects`. None unless a joint fit has a formula with a covariate.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    selection: pd.DataFrame
    diagnostics: Mapping[str, pd.DataFrame]
    notes: tuple[Note, ...]
    settings: Settings
    seed: int
    versions: Mapping[str, str]
    sources: Mapping[str, str]
    session_rates: pd.DataFrame | None = None
    trait: Trait = field(default_factory=Trait)
    part_of_year: str | None = None
    site_sessions: pd.DataFrame | None = None
    accounts: Accounts | None = None
    drivers: Drivers | None = None

    @property
    def formulas(self) -> dict[str, str]:
        """Return the model used for each response."""
        chosen = self.selection[self.selection["selected"]]
        return dict(zip(chosen["response"], chosen["model"], strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, with its draws, for `load_model`.

        A saved model at `path` is replaced. Any other file there is moved aside, with a warning.

        The file has the keys `format` ("ipmvole model"), `format_version` (3), `sha256` and
        `model`. The checksum is that of `model`, as `json.dumps(..., sort_keys=True)` writes it. In
        `model`:

        - `settings`, `seed`, `versions` and `sources` say how it was fitted, with the SHA-256 of
          each input.
        - `curves` has the formulas, their coding and the mesh, and each phase's conditions, mass
          limits and starting shapes. Where the rates change through the year, it also has the
          season of each step, and the conditions and animals of each phase in each season.
        - `estimate` and `draws` have the parameters by name.
        - `coefficients`, `covariance`, `selection`, `sessions`, `session_rates`, `site_sessions`
          and the `diagnostics` are tables, each a list of typed columns.
        - `notes`, `transitions`, `trait`, `part_of_year`, `accounts` and `drivers` are the
          attributes of those names.

        Format 1, from version 0.1, lacks `session_rates`, `site_sessions`, `trait`, `part_of_year`
        and `accounts`. Format 2, from version 0.2, lacks the catch in `site_sessions`.

        Raises:
            InputError: The rates, mesh or eviction were replaced after fitting.
        """
        if fitted_curves(self) is None:
            raise InputError(
                "This model's rates, mesh or eviction were replaced after fitting, and a saved "
                "model can hold only fitted ones. Save the model that `fit` returned."
            )
        write_model(record_of(self), path)

    def _through_the_year(
        self, phases: Sequence[str], first: int | None, after: int = 0
    ) -> tuple["Model", list[str]] | None:
        """Return the model by season, and its label for each of these steps.

        With `first` they are the study's own steps from that one on. Otherwise they go through the
        usual year, from the time of the step numbered `after`. The result is None if the rates do
        not change through the year, or if the steps are not the study's and a phase lacks a season.
        """
        curves = fitted_curves(self)
        if curves is None or not curves.periods:
            return None
        seasons: Sequence[str] = curves.seasons[first:]
        if first is None:
            known = {(period.phase, period.season) for period in curves.periods}
            if not known.issuperset(product(phases, set(curves.seasons))):
                return None
            calendar = calendar_of(self)
            times = calendar.time[after] + np.arange(len(phases))
            seasons = [calendar.usual_season(curves.seasons, time) for time in times]
        return by_season(self), list(map(period_name, phases, seasons))

    def _whole_years(self) -> int:
        """Return how many of the study's steps, from the first, come nearest to whole years."""
        return calendar_of(self).whole_years

    def _last_census(self) -> int:
        """Return the step of the last session, once the model is known to have its animals."""
        curves = fitted_curves(self)
        if curves is None or curves.last is None or self.sessions is None:
            raise InputError(
                'start="last" needs the animals of the last session, which this model lacks. Fit '
                'again with model.recruitment = "joint", or give the numbers as a Population.'
            )
        return int(np.flatnonzero(self.sessions["trapped"])[-1])

    def _forecast(
        self, periods: Sequence[str], covariates: pd.DataFrame, last: int | None
    ) -> Forecast:
        """Prepare a projection through these of its phases, from the `last` census if given."""
        curves, slots = fitted_curves(self), self.site_sessions
        if curves is None or slots is None or self.settings.model.recruitment != "joint":
            raise InputError(
                "A projection under covariates needs the rates as they were fitted, with "
                'model.recruitment = "joint". Fit again, or leave the covariates out.'
            )
        assert self.parameters is not None and isinstance(self.parameters.build, Builder)
        return Forecast(
            build=self.parameters.build,
            kernels=Kernels(self, 1),
            drivers=self.drivers,
            periods=periods,
            slots={name: (slots["phase"] == name).to_numpy() for name in periods},
            series=future_series(self.drivers, covariates, last or 0),
            past=last or 0,
            last=None if last is None else curves.last,
        )

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        title, table, _ = super()._summary()
        realised = self.diagnostics["population_growth"][["phase", "realised_growth"]]
        warnings = tuple(note for note in self.notes if note.level == "warning")
        return f"Fitted {title}", table.merge(realised, on="phase"), warnings


def assemble(record: Record) -> Model:
    build = Builder(record.curves)
    point = build(record.estimate)
    return Model(
        rates=point.rates,
        mesh=point.mesh,
        start=point.start,
        eviction=point.eviction,
        step_days=point.step_days,
        parameters=Parameters(record.estimate, build, record.draws),
        synthetic=record.settings.model.synthetic,
        trait_name=record.trait.name,
        trait_unit=record.trait.unit,
        **{name: getattr(record, name) for name in _SHARED_FIELDS},
    )


def record_of(model: Model) -> Record:
    """Undo `assemble`, for a model that has not been edited."""
    parameters = model.parameters
    assert parameters is not None and isinstance(parameters.build, Builder)
    return Record(
        curves=parameters.build.curves,
        estimate=parameters.estimate,
        draws=parameters.draws,
        **{name: getattr(model, name) for name in _SHARED_FIELDS},
    )


def fitted_curves(model: Model) -> Curves | None:
    """Return what the model was built from, or None if its rates were replaced after fitting."""
    build = model.parameters and model.parameters.build
    return build.curves if isinstance(build, Builder) and not _edited(model, build) else None


def calendar_of(model: Model) -> Calendar:
    assert model.site_sessions is not None and model.step_days is not None
    return Calendar.of(model.site_sessions, model.step_days)


def by_season(model: Model) -> Model:
    """Return the model with each phase in each season as a phase of its own.

    That is the model itself if its rates do not change through the year.
    """
    curves, parameters, slots = fitted_curves(model), model.parameters, model.site_sessions
    if curves is None or not curves.periods:
        return model
    assert parameters is not None and slots is not None
    build = PeriodBuilder(curves_of_periods(curves))
    point = build(parameters.estimate)
    seasons = curves.seasons * (len(slots) // len(curves.seasons))
    return replace(
        model,
        rates=point.rates,
        start=point.start,
        parameters=replace(parameters, build=build),
        transitions=None,
        site_sessions=slots.assign(phase=list(map(period_name, slots["phase"], seasons))),
        accounts=accounts_of_periods(build.curves, parameters),
        part_of_year=None if curves.coding.has_breaks else model.part_of_year,
    )


def _edited(model: Model, build: Builder) -> bool:
    assert model.parameters is not None
    curves = build.curves
    if (model.mesh, model.eviction, *model.rates) != (curves.mesh, curves.eviction, *curves.phases):
        return True
    fitted = build(model.parameters.estimate)
    return any(
        not np.array_equal(kernel_of(model, phase).matrix(), kernel_of(fitted, phase).matrix())
        for phase in model.rates
    )


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a model that `Model.save` or `ipmvole run` wrote. The data are not needed.

    Raises:
        InputError: The file is from a newer release, or its content does not match its checksum.
    """
    return read_model(path, assemble)


_SHARED_FIELDS = {f.name for f in fields(Record)} & {f.name for f in fields(Model)}
