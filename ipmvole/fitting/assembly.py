"""From the fits to a `Model`: curves per phase, draws, diagnostics and notes."""

import platform
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._version import __version__
from ipmvole.errors import Note
from ipmvole.fitting.checks import diagnostics
from ipmvole.fitting.checks.density import density_effect
from ipmvole.fitting.checks.design import design_notes
from ipmvole.fitting.checks.model_parts import model_parts
from ipmvole.fitting.checks.wording import of_trait, reworded
from ipmvole.fitting.curves import Builder, Curves, PhaseCurves
from ipmvole.fitting.model import Model, assemble
from ipmvole.fitting.multistate.step_kinds import mass_limits
from ipmvole.fitting.parameters import (
    ByPhase,
    InPhase,
    Values,
    label,
    labelled,
)
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.recruitment.abundance import count_on_mesh, mean_adult_mass
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.recruitment.draws import Sampler
from ipmvole.fitting.recruitment.estimators import BY_PHASE
from ipmvole.fitting.recruitment.session_rates import session_table
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.storage import Record
from ipmvole.fitting.terms.formula import term_text
from ipmvole.fitting.terms.responses import RESPONSES
from ipmvole.workers import aside

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_STARTS = (ByPhase.START_JUVENILES, ByPhase.START_ADULTS)


def build_model(data: Prepared, fits: Fits, *, draws: int, seed: int, jobs: int) -> Model:
    census, study, settings = fits.census, data.study, data.settings
    estimate, covariance = fits.estimate, fits.covariance
    sampler = Sampler(census, fits.estimator, settings, estimate, covariance, fits.overdispersion)
    values, sample, recruits = sampler.values, sampler.sample, sampler.recruits
    curves = _curves(data, fits, sample)
    point = Builder(curves).model(values)
    with aside(partial(density_effect, data, fits), jobs) as crowding:
        drawn = sampler.draw(draws, seed, jobs) if draws else None
        density = crowding()
    table = drawn.table if drawn else None
    fecundity = sampler.fecundity

    diagnoses = {
        "identifiability": diagnostics.identifiability(fits, settings.borrow_strength is True),
        "population_growth": diagnostics.population_growth(
            fits,
            sample,
            recruits,
            fecundity.estimate,
            point,
            bool(study.part_of_year) and census.links.across_gaps,
        ),
        "growth_residuals": diagnostics.growth_residuals(fits, values, settings),
        "mass_distributions": diagnostics.mass_distributions(census, sample, point, study.trait),
        "model_parts": model_parts(fits, settings),
    }
    tables = {name: table for name, (table, _) in diagnoses.items()} | {
        "goodness_of_fit": fits.goodness,
        "observed_reproduction": diagnostics.observed_reproduction(census),
        "density": density,
        "mesh": point.mesh_checks(),
        "mass_limits": _limits_table(curves),
    }
    # Where phases borrow, falling back on the pooled recruit mass is the method and no surprise.
    bound: Literal["info", "warning"] = "info" if settings.borrow_strength else "warning"
    notes = [
        *data.notes,
        *fits.notes,
        *(Note(bound, "recruitment", f"{b[0].upper()}{b[1:]}.") for b in recruits.bounds),
        *fecundity.notes(),
        *(note for _, found in diagnoses.values() for note in found),
        *point.mesh_notes(),
        *(drawn.notes if drawn else []),
        *(_model_choice(data, fits) if draws else []),
        *_assumptions(data, curves),
        *design_notes(data, fits),
    ]
    notes = [*study.notes, *(of_trait(note, study.trait) for note in notes)]
    parts = tables["model_parts"]
    parts["remark"] = [reworded(remark, study.trait) for remark in parts["remark"]]
    selection = pd.concat([choice.table for choice in fits.choices.values()])
    sessions = study.sessions.assign(
        abundance=census.abundance(sample),
        adult_mass=mean_adult_mass(data.histories),
        minimum_alive=data.sessions["minimum_alive"][: len(study.sessions)].where(
            study.sessions["trapped"]
        ),
    )
    labels = list(labelled(estimate))
    record = Record(
        curves=curves,
        estimate=labelled(values),
        draws=table,
        accounts=sampler.accountant.accounts(sample, drawn.sums if drawn else [], fits.mesh, seed),
        sessions=sessions,
        session_rates=session_table(
            study.sessions, sampler.session_rates.at(sample), drawn.session_rates if drawn else None
        ),
        site_sessions=_site_table(data, census, sample),
        trait=study.trait,
        part_of_year=study.part_of_year,
        transitions=settings.transitions,
        coefficients=_coefficients(values, estimate, covariance, table),
        covariance=pd.DataFrame(covariance, labels, labels),
        selection=selection.sort_values(
            "response", key=lambda names: names.map(RESPONSES.index), kind="stable"
        ).reset_index(drop=True),
        diagnostics=tables,
        notes=tuple(notes),
        settings=replace(
            study.settings, model=replace(study.settings.model, mass_centre=settings.mass_centre)
        ),
        seed=seed,
        versions={"ipmvole": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        sources=study.sources,
    )
    return assemble(record)


def _site_table(data: Prepared, census: Census, sample: Sample) -> pd.DataFrame:
    h, slots = data.histories, data.study.site_steps
    return pd.DataFrame(
        {
            "site": slots["site"].astype(str),
            "session": data.sessions["session"].to_numpy(),
            "date": slots["date"].astype("datetime64[us]"),
            "trapped": h.open.ravel(),
            "in_break": slots["in_break"],
            "interval": h.interval.ravel(),
            "phase": data.sessions["phase"].astype(str).to_numpy(),
            "abundance": census.site_abundance(sample).ravel(),
            "share": census.shares.repeat(h.steps),
        }
    )


def _curves(data: Prepared, fits: Fits, sample: Sample) -> Curves:
    h, census = data.histories, fits.census
    formulas = {response: design.formula for response, design in fits.designs.items()}
    formulas.setdefault("recruit_mass", BY_PHASE)
    del formulas["recapture"]
    variables = frozenset().union(*(formula.variables for formula in formulas.values()))
    limits = mass_limits(h, data.sessions, data.coding)
    weights = census.start_weights(sample, data.settings.start == "corrected")
    phases = {}
    for number, name in enumerate(census.phases):
        slots = np.flatnonzero((census.phase_of_slot == number) & h.at_risk)
        conditions = data.coding.at_steps(data.sessions, slots, variables)
        shares = census.shares[slots // h.steps] + 1e-12
        shapes = []
        for stage in (h.weighed & ~h.adult, h.weighed & h.adult):
            rows = stage & (census.phase == number)
            rows = rows if rows.any() else stage
            shapes.append(
                count_on_mesh(fits.mesh, h.mass[rows], weights[rows] / weights[rows].sum())
            )
        means = {
            key: np.average(rows, 0, shares, keepdims=True) for key, rows in conditions.items()
        }
        phases[name] = PhaseCurves(means, limits[name], np.array(shapes))
    return Curves(
        coding=data.coding,
        formulas=formulas,
        phases=phases,
        mesh=fits.mesh,
        eviction=data.settings.eviction,
        step_days=data.study.step_days,
        recruit_bounds=fits.estimator.mass_bounds,
        mix_seasons=bool(data.settings.season_term or data.settings.session_effects),
        adult_from=data.adult_from,
    )


def _limits_table(curves: Curves) -> pd.DataFrame:
    rows = [
        (name, stage, *limits)
        for name, phase in curves.phases.items()
        for stage, limits in zip(("juvenile", "adult", "both"), phase.limits, strict=True)
    ]
    return pd.DataFrame(rows, columns=["phase", "stage", "lowest", "highest"])


def _coefficients(
    values: Values, fitted: Values, covariance: np.ndarray, drawn: pd.DataFrame | None
) -> pd.DataFrame:
    """Standard errors of what is not fitted by likelihood are the SDs of the draws."""
    errors = {} if drawn is None else drawn.std().to_dict()
    errors |= dict(zip(labelled(fitted), np.sqrt(np.diag(covariance)), strict=True))
    rows = [
        (key.response, key.term, value, errors.get(label(key), np.nan))
        for key, value in values.items()
        if not (isinstance(key, InPhase) and key.quantity in _STARTS)
    ]
    return pd.DataFrame(rows, columns=["response", "term", "estimate", "se"])


def _model_choice(data: Prepared, fits: Fits) -> list[Note]:
    """Intervals take a dropped term to be exactly zero, though it may only be weak."""
    plans, listed = data.plans(), []
    for response, design in fits.designs.items():
        plan = plans[response]
        dropped = [term for term in plan.candidates[0].ordered if term not in design.formula.terms]
        if dropped and plan.scope is not None:
            terms = ", ".join(map(term_text, dropped))
            terms = terms if data.study.trait.name == "mass" else f'"{terms}"'
            listed.append(f"{terms} from {response.replace('_', ' ')}")
    message = (
        f"Model selection dropped {'; '.join(listed)}. Intervals take those terms to be zero, so "
        "some can be too narrow, above all for contributions to adult mass. Check that a finding "
        'also holds with model.selection = "none".'
    )
    return [Note("info", "model choice", message)] if listed else []


def _assumptions(data: Prepared, curves: Curves) -> list[Note]:
    used = frozenset().union(*(formula.variables for formula in curves.formulas.values()))
    notes = [note for name, note in data.notes_if_used.items() if name in used]
    message = (
        "Beyond the masses seen in a phase and stage, each curve keeps its last value: for growth, "
        "the gain of the lightest animals and the next mass of the heaviest."
    )
    notes.append(Note("info", "extrapolation", message))
    shared = [r for r, formula in curves.formulas.items() if "phase" not in formula.variables]
    if shared and len(curves.phases) > 1:
        message = (
            f"The model of {' and of '.join(shared).replace('_', ' ')} has no phase term, so its "
            "contributions are 0 by construction, unless through a covariate. An interval of no "
            "width there does not show that phases are alike. To get one that means something, "
            'keep phase in [model.formulas] or set model.selection to "none".'
        )
        notes.append(Note("warning", "no phase term", message))
    notes += mean_conditions(data, curves)
    if data.study.settings.format_version == 1 and not data.settings.session_effects:
        message = (
            "These settings are of format 1, so the model is the one that they meant: without "
            "session effects, transients or classes of catchability. To let the data decide on "
            "those, set format_version = 2 and delete any growth_variance, reproduction_mean and "
            "overdispersion from [model]."
        )
        notes.append(Note("info", "settings", message))
    if data.settings.unseen_mass == "carry":
        message = (
            "Mass is carried forward while an animal is unseen, which overstates the survival of "
            "light animals and understates juvenile recapture. Use it to compare with MARK, and "
            'model.unseen_mass = "integrate" for results.'
        )
        notes.append(Note("warning", "unseen mass", message))
    return notes


def mean_conditions(data: Prepared, curves: Curves) -> list[Note]:
    used = frozenset().union(*(formula.variables for formula in curves.formulas.values()))
    averaged = sorted(used.intersection(data.session_variables) - {"phase"})
    sentences = []
    if curves.mix_seasons and "season" in averaged:
        averaged.remove("season")
        sentences.append("A phase's rate is the mean over its seasons, each weighted by its steps.")
    if averaged:
        listed = ", ".join(averaged)
        sentences.append(f"Each phase's IPM takes {listed} at its mean over that phase.")
    return [Note("info", "mean conditions", " ".join(sentences))] if sentences else []
