"""The two ways to fit a study: as a whole, and season by season."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ipmvole.arguments import whole_number
from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.loading import with_model_settings
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.errors import InputError, IpmvoleWarning, Note
from ipmvole.fitting.assembly import build_model, mean_conditions
from ipmvole.fitting.model import Model, assemble, record_of
from ipmvole.fitting.prepared import Prepared, prepare
from ipmvole.fitting.sequence import fit_all
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.fitting.terms.responses import Plan, allowed_variables
from ipmvole.messages import listing
from ipmvole.workers import count_workers, single_threaded

MAX_DRAWS = 100_000
_LEAST_SESSIONS = 2


def fit(study: Study, *, draws: int = 1000, seed: int = 1, jobs: int = 1, **settings: Any) -> Model:
    """Fit the vital rates of every phase.

    Args:
        draws: how many draws intervals are made from; 0 for point estimates only.
        seed: the same seed gives the same numbers, with any number of `jobs`.
        jobs: worker processes; -1 for every core.
        settings: any of the [model] settings, in place of the study's own.

    Each warning among the model's `notes` is also issued as an `IpmvoleWarning`.
    """
    if not isinstance(study, Study):
        raise InputError(f"fit takes a Study, not a {type(study).__name__}. Call read_study first.")
    if settings:
        study = replace(study, settings=with_model_settings(study.settings, settings))
    data = prepare(with_phases(study))
    model = _fit(data, data.plans(), draws, seed, jobs)
    _warn(model.notes)
    return model


def fit_seasons(study: Study, model: Model, *, jobs: int = 1) -> dict[str, Model]:
    """Add season to each of `model`'s formulas, fit again, and give the model within each season.

    A season's model has only the phases that were trapped in it at least twice. Fecundity, the
    balance estimator's recruit mass and the starting populations stay those of the whole phase.
    """
    if dict(study.sources) != dict(model.sources):
        raise InputError("The model was fitted to other data. Give the study that it came from.")
    data = prepare(replace(with_phases(study), settings=model.settings))
    seasons = data.coding.levels.get("season", ())
    if len(seasons) < 2:
        raise InputError(
            "An analysis by season needs captures in at least two seasons, and so dates or a "
            "season column in the sessions file. Add one, or leave model.by_season off."
        )
    plans = data.plans()
    for response, text in model.formulas.items():
        formula = parse_formula(text, allowed_variables(response, data.session_variables))
        plans[response] = Plan((formula.adding("season"),), given=True)
    drawn = model.parameters.draws if model.parameters else None
    whole = _fit(data, plans, 0 if drawn is None else len(drawn), model.seed, jobs)
    _warn(note for note in whole.notes if note not in model.notes)
    within = {season: _within(whole, data, season) for season in seasons}
    return {season: part for season, part in within.items() if part is not None}


def _fit(data: Prepared, plans: dict[str, Plan], draws: int, seed: int, jobs: int) -> Model:
    seed, draws = whole_number("seed", seed, least=0), whole_number("draws", draws, least=0)
    count_workers(jobs)
    if draws > MAX_DRAWS:
        raise InputError(f"draws is {draws}. Give at most {MAX_DRAWS}; 1000 is usually enough.")
    for label in (label for pair in data.settings.transitions or () for label in pair):
        if label not in data.study.phases:
            raise InputError(
                f'model.transitions names "{label}". The phases are {listing(data.study.phases)}.'
            )
    with single_threaded():
        return build_model(data, fit_all(data, plans, jobs), draws=draws, seed=seed, jobs=jobs)


def _within(whole: Model, data: Prepared, season: str) -> Model | None:
    record = record_of(whole)
    curves, sessions = record.curves, data.sessions
    within = sessions[data.histories.open.ravel() & (sessions["season"] == season)]
    trapped = within.drop_duplicates(["session", "phase"])["phase"]
    indicator = np.array([[float(level == season) for level in data.coding.levels["season"]]])
    phases = {
        label: replace(phase, conditions=phase.conditions | {"season": indicator})
        for label, phase in curves.phases.items()
        if (trapped == label).sum() >= _LEAST_SESSIONS
    }
    if not phases:
        return None
    message = f"These are the vital rates in {season}; the diagnostics cover all seasons."
    if set(data.coding.covariate_means).intersection(phases[next(iter(phases))].conditions):
        message += " Covariates are at their mean over the whole phase."
    if absent := [label for label in curves.phases if label not in phases]:
        message += f" Left out, as hardly or never trapped in it: {listing(absent)}."
    outdated = mean_conditions(data, curves)
    notes = [note for note in whole.notes if note not in outdated]
    transitions = tuple(pair for pair in whole.transitions or () if set(pair).issubset(phases))
    return assemble(
        replace(
            record,
            curves=replace(curves, phases=phases),
            transitions=transitions or None,
            accounts=None,
            notes=(*notes, Note("info", "season", message)),
        )
    )


def _warn(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.level == "warning":
            warnings.warn(note.message, IpmvoleWarning, stacklevel=3)
