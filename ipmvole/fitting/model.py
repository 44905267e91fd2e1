"""A fitted model: an IPM per phase, with the record of how it was fitted."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from ipmvole.data_schema.settings.loading import Settings
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import InputError, Note
from ipmvole.fitting.curves import Builder
from ipmvole.fitting.recruitment.accounts import Accounts
from ipmvole.fitting.storage import Record, read_model, write_model
from ipmvole.ipm import Parameters, PhaseModel
from ipmvole.ipm.phase_model import kernel_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(PhaseModel):
    """What `fit` and `load_model` return. It holds no captures.

    Attributes:
        coefficients: `response`, `term`, `estimate` and `se`. Mass is in units of 10 g from
            `settings.model.mass_centre`; factors are contrasts with their first level. A trait that
            is not in grams is in units of the power of ten nearest its SD.
        covariance: of the coefficients, labelled "response: term".
        selection: the models compared, with their AICc.
        diagnostics: tables that check the fit, by name.
        notes: every assumption made and every warning, those of reading the data included.
        settings, seed, versions, sources: what is needed to fit it again.
        session_rates: `session`, `date`, `quantity` (abundance, Sj, Sa, M or recapture),
            `estimate`, `low` and `high`. None in a model that was saved in format 1.
        trait: the `name`, `unit` and `label` of what the columns called `mass` hold. If it
            `defines_stage` there is no M, and below `tagged_from` nothing is known of recapture.
        part_of_year: the months that the rates rest on, such as "May to September"; None for all.
        site_sessions: a row per site and step: `site`, `session`, `date`, `trapped`, `in_break`,
            `interval`, `phase`, `abundance` (NaN if shut) and the site's usual `share` of the
            animals. None in a model that was saved in format 1. The abundance in `sessions` and
            `session_rates` is that of all sites, with shut ones at their share.
        accounts: what `counted_growth` and its kin work from. It is not public, and may change.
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

    @property
    def formulas(self) -> dict[str, str]:
        """The model used for each response."""
        chosen = self.selection[self.selection["selected"]]
        return dict(zip(chosen["response"], chosen["model"], strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `load_model`."""
        build = self.parameters and self.parameters.build
        if self.parameters is None or not isinstance(build, Builder) or _edited(self, build):
            raise InputError(
                "This model's rates, mesh or eviction were replaced after fitting, and a saved "
                "model can hold only fitted ones. Save the model that `fit` returned."
            )
        write_model(record_of(self), path)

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
        **{name: getattr(record, name) for name in _SHARED_FIELDS},
    )


def record_of(model: Model) -> Record:
    """The reverse of `assemble`, for a model that has not been edited."""
    parameters = model.parameters
    assert parameters is not None and isinstance(parameters.build, Builder)
    return Record(
        curves=parameters.build.curves,
        estimate=parameters.estimate,
        draws=parameters.draws,
        **{name: getattr(model, name) for name in _SHARED_FIELDS},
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
    """Open a model that `Model.save` or `ipmvole run` wrote. The data are not needed."""
    return read_model(path, assemble)


_SHARED_FIELDS = {f.name for f in fields(Record)} & {f.name for f in fields(Model)}
