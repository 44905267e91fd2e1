"""This module leads from the fits to a `Model`: curves per phase, draws, diagnostics and notes."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole._version import __version__
from ipmvole.data_schema.study_tables import GROUP
from ipmvole.errors import UNSOUND, Note
from ipmvole.fitting.checks import diagnostics
from ipmvole.fitting.checks.density import density_effect
from ipmvole.fitting.checks.design import design_notes
from ipmvole.fitting.checks.model_parts import model_parts
from ipmvole.fitting.counts import mean_adult_mass, minimum_alive, sum_by
from ipmvole.fitting.curves import Builder, Curves, Period, PhaseCurves
from ipmvole.fitting.drivers.density import density_correction, density_notes
from ipmvole.fitting.drivers.last_census import LastCensus
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.drivers.steps import drivers_of
from ipmvole.fitting.groups.described import group_notes, group_table
from ipmvole.fitting.likelihood.soundness import beyond_the_captures
from ipmvole.fitting.likelihood.study.step_kinds import mass_limits
from ipmvole.fitting.model import Model, assemble
from ipmvole.fitting.parameters import (
    ByPhase,
    Scalar,
    Values,
    label,
    labelled,
)
from ipmvole.fitting.population.demography import Demography
from ipmvole.fitting.population.estimates import Further, JointEstimates
from ipmvole.fitting.population.session_rates import QUANTITIES, session_table
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.recruitment.draws import Sampler
from ipmvole.fitting.recruitment.estimates import conditional_demography
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.storage import Record
from ipmvole.fitting.terms.formula import BREAK, BY_PHASE, Formula, term_text
from ipmvole.fitting.terms.responses import RESPONSES
from ipmvole.fitting.years.break_growth import LEAST_PAIRS
from ipmvole.fitting.years.breaks import break_steps
from ipmvole.fitting.years.periods import Periods, seasons_of_steps
from ipmvole.workers import aside

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba")


def build_model(data: Prepared, fits: Fits, *, draws: int, seed: int, jobs: int) -> Model:
    study, settings, layout = data.study, data.settings, fits.fitted.layout
    estimate, covariance = fits.estimate, fits.covariance
    with aside(partial(density_effect, data, fits), jobs) as crowding:
        found, joint = _demography(data, fits, draws, seed, jobs)
        density = crowding()
    values, table, curves = found.values, found.draws, _curves(data, fits, found, joint)
    point = Builder(curves).model(values)

    diagnoses = {
        "identifiability": diagnostics.identifiability(fits, settings.borrow_strength is True),
        "population_growth": diagnostics.population_growth(found, point, fits.spans_breaks),
        "growth_residuals": diagnostics.growth_residuals(fits, values, settings),
        "mass_distributions": diagnostics.mass_distributions(found, point, study.trait),
        "model_parts": model_parts(fits, settings),
        **fits.checks,
    }
    tables = {name: table for name, (table, _) in diagnoses.items()} | {
        "goodness_of_fit": fits.goodness,
        "observed_reproduction": diagnostics.observed_reproduction(layout),
        "density": density,
        "mesh": point.mesh_checks(),
        "mass_limits": _limits_table(curves),
    }
    if data.strata.levels:
        tables["groups"] = group_table(data.strata, found.site_abundance)
    notes = [
        *study.notes,
        *_unsound(found, fits),
        *data.notes,
        *fits.notes,
        *found.notes,
        *(note for _, some in diagnoses.values() for note in some),
        *point.mesh_notes(),
        *(_model_choice(data, fits) if draws else []),
        *_assumptions(data, curves),
        *design_notes(data, fits),
        *group_notes(data.strata, {name: d.formula for name, d in fits.designs.items()}),
        *_break_notes(data, values),
        *joint.notes,
        *_driver_notes(data, fits, found),
    ]
    selection = pd.concat([choice.table for choice in fits.choices.values()])
    sessions = study.sessions.assign(
        abundance=found.by_step[QUANTITIES.index("abundance")],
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
        accounts=found.accounts,
        drivers=joint.drivers,
        sessions=sessions,
        session_rates=session_table(study.sessions, found.by_step, found.drawn_by_step),
        site_sessions=_site_table(data, found),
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


class _OfJointFit(NamedTuple):
    """This holds the results that only a fit of the whole population gives.

    `Curves` and `Model` explain the fields.
    """

    periods: tuple[Period, ...] = ()
    last: Array | None = None
    drivers: Drivers | None = None
    notes: tuple[Note, ...] = ()


def _demography(
    data: Prepared, fits: Fits, draws: int, seed: int, jobs: int
) -> tuple[Demography, _OfJointFit]:
    settings, estimate, overdispersion = data.settings, fits.estimate, fits.overdispersion
    if fits.estimator is None:
        reproduction = fits.designs.get("reproduction")
        joint = JointEstimates(
            fits.fitted, reproduction, fits.mesh, settings, estimate, overdispersion
        )
        last = LastCensus(fits.fitted.layout, joint.ledger)
        further: list[Further] = [last]
        more = _OfJointFit(
            last=last.shapes(joint.numbers, fits.mesh), drivers=drivers_of(data, fits, joint)
        )
        if seasons := _seasons(data, fits):
            periods = Periods(data, fits.fitted.layout, joint.ledger, seasons)
            described = periods.described(joint.numbers, fits.mesh, _variables(_formulas(fits)))
            more = more._replace(periods=described, notes=tuple(periods.notes))
            further.append(periods)
        if correction := density_correction(data, fits, seed):
            further.append(partial(_corrected, correction))
        return joint.demography(fits.covariance, draws, seed, jobs, further), more
    sampler = Sampler(fits.estimator, settings, estimate, fits.covariance, overdispersion)
    return conditional_demography(sampler, fits.mesh, settings, draws, seed, jobs), _OfJointFit()


def _corrected(correction: Values, values: Values, *_: object) -> Values:
    return {key: values[key] + shift for key, shift in correction.items()}


def _driver_notes(data: Prepared, fits: Fits, found: Demography) -> list[Note]:
    designs = fits.designs | data.immigration_design
    used = _variables({response: design.formula for response, design in designs.items()})
    notes = [note for name, note in data.notes_if_used.items() if name in used]
    if used.intersection(data.drivers.densities):
        notes += density_notes(data, found.by_step[QUANTITIES.index("abundance")])
    return notes


def _formulas(fits: Fits) -> dict[str, Formula]:
    """Return the formulas that the IPM's curves are made from."""
    formulas = {response: design.formula for response, design in fits.designs.items()}
    formulas.setdefault("recruit_mass", BY_PHASE)
    return {name: f for name, f in formulas.items() if name not in ("recapture", "fecundity")}


def _variables(formulas: Mapping[str, Formula]) -> frozenset[str]:
    return frozenset().union(*(formula.variables for formula in formulas.values()))


def _seasons(data: Prepared, fits: Fits) -> tuple[str, ...]:
    designs = fits.designs | data.immigration_design
    of_rates = {name: d.formula for name, d in designs.items() if name != "recapture"}
    return seasons_of_steps(data, _variables(of_rates))


def _break_notes(data: Prepared, values: Values) -> list[Note]:
    if not data.coding.has_breaks:
        return []
    measured = data.study.trait.measured
    growth = f"body growth too, from the animals {measured} on both sides of one"
    if Scalar.BREAK_GAIN not in values:
        growth = (
            f"fewer than {LEAST_PAIRS} animals were {measured} on both sides of one, so they are "
            "taken to grow as in the season before it"
        )
    message = (
        f"Trapping covered {data.study.part_of_year}, and a phase's rates and λ are those of that "
        "part of the year. The breaks have survival, maturation and entries of their own; "
        f"{growth}. Realised growth, λ per year and the hindcast take them in. Only the totals "
        "over a whole break are known, and not the course within it."
    )
    return [Note("info", "breaks", message)]


def _unsound(found: Demography, fits: Fits) -> list[Note]:
    """Return the warning that leads the report, if the captures cannot support the final
    abundance.
    """
    reason = fits.unsupported or beyond_the_captures(found.site_abundance, fits.fitted.layout)
    remedy = (
        "The study needs more recaptures: merge phases, lengthen time.step_days, or analyse both "
        "sexes."
    )
    if fits.estimator is not None:
        remedy = 'Set model.recruitment to "joint", which fits the whole population at once.'
    message = (
        f"The captures cannot support this fit: {reason}. Do not report abundance, F, λ or the "
        f"contributions. {remedy}"
    )
    return [Note("warning", UNSOUND, message)] if reason else []


def _site_table(data: Prepared, found: Demography) -> pd.DataFrame:
    """Return `Model.site_sessions`. A site's strata are added up, unless they differ in phase."""
    h, strata = data.histories, data.strata
    slots = strata.divide_sessions(data.study.site_steps)
    table = pd.DataFrame(
        {
            "site": slots["site"].astype(str),
            **({GROUP: slots[GROUP].astype(str)} if strata.as_phases else {}),
            "session": data.sessions["session"].to_numpy(),
            "date": slots["date"].astype("datetime64[us]"),
            "trapped": h.open.ravel(),
            "in_break": slots["in_break"],
            "interval": h.interval.ravel(),
            "phase": data.sessions["phase"].astype(str).to_numpy(),
            "abundance": found.site_abundance.ravel(),
            "share": found.shares.repeat(h.steps),
            "caught": sum_by(h.site * h.steps + h.step, None, h.open.size).astype(int),
            "minimum_alive": minimum_alive(h).ravel().astype(int),
        }
    )
    together = table.groupby((strata.reported[:, None] * h.steps + np.arange(h.steps)).ravel())
    sums = together[["abundance", "share", "caught", "minimum_alive"]].sum(min_count=1)
    return together.first().assign(**sums).reset_index(drop=True)


def _curves(data: Prepared, fits: Fits, found: Demography, joint: _OfJointFit) -> Curves:
    h, phase_of_slot, formulas = data.histories, fits.fitted.layout.phase, _formulas(fits)
    in_break = break_steps(data.study) & data.coding.has_breaks
    limits = mass_limits(h, data.sessions, data.coding)
    phases = {}
    for number, name in enumerate(data.coding.levels["phase"]):
        # A phase's rates are those of its steps outside the breaks, if it has any.
        slots = (phase_of_slot == number) & h.at_risk
        slots = slots & ~in_break if (slots & ~in_break).any() else slots
        means = data.mean_conditions(np.flatnonzero(slots), found.shares, _variables(formulas))
        phases[name] = PhaseCurves(means, limits[name], found.start_shapes[number])
    return Curves(
        coding=data.coding,
        formulas=formulas,
        phases=phases,
        mesh=fits.mesh,
        eviction=data.settings.eviction,
        step_days=data.study.step_days,
        recruit_bounds=found.recruit_bounds,
        mix_seasons=bool(data.settings.season_term or data.settings.session_effects),
        adult_from=data.adult_from,
        periods=joint.periods,
        last=joint.last,
        seasons=_seasons(data, fits),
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
    """Tabulate the coefficients.

    Standard errors of what is not fitted by likelihood are the SDs of the draws.
    """
    errors = {} if drawn is None else drawn.std().to_dict()
    errors |= dict(zip(labelled(fitted), np.sqrt(np.diag(covariance)), strict=True))
    rows = [
        (key.response, key.term, value, errors.get(label(key), np.nan))
        for key, value in values.items()
        if key.response != ByPhase.START_ADULTS.response
    ]
    return pd.DataFrame(rows, columns=["response", "term", "estimate", "se"])


def _model_choice(data: Prepared, fits: Fits) -> list[Note]:
    """Say what the choice of terms means for the intervals.

    Intervals take a dropped term to be exactly zero, though it may only be weak.
    """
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
        f"some can be too narrow, above all for contributions to adult {data.study.trait.name}. "
        'Check that a finding also holds with model.selection = "none".'
    )
    return [Note("info", "model choice", message)] if listed else []


def _assumptions(data: Prepared, curves: Curves) -> list[Note]:
    message = (
        f"Beyond the range of {data.study.trait.name} seen in a phase and stage, each curve keeps "
        "its last value: for growth, the gain of the smallest animals and the next "
        f"{data.study.trait.name} of the largest."
    )
    notes = [Note("info", "extrapolation", message)]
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
    if (version := data.study.settings.format_version) < 3 and not data.scheme.joint:
        plain = version == 1 and not data.settings.session_effects
        message = (
            f"These settings are of format {version}, so the model is the one that they meant: "
            "conditioned on first capture, with counts that are divided by recapture"
            f"{', and without session effects, transients or classes of catchability' * plain}. "
            'To fit the whole population, set format_version = 3 and model.recruitment = "joint"'
            f"{', and delete any growth_variance, reproduction_mean and overdispersion' * plain}."
        )
        notes.append(Note("info", "settings", message))
    if data.settings.unseen_mass == "carry":
        message = (
            f"An animal keeps its last {data.study.trait.name} while it is unseen, which "
            "overstates the survival of small animals and understates juvenile recapture. Use it "
            'to compare with MARK, and model.unseen_mass = "integrate" for results.'
        )
        notes.append(Note("warning", "unseen mass", message))
    return notes


def mean_conditions(data: Prepared, curves: Curves) -> list[Note]:
    used = _variables(curves.formulas).intersection(data.session_variables)
    averaged = sorted(used - {"phase", *data.strata.levels, *[BREAK] * data.coding.has_breaks})
    sentences = []
    if curves.mix_seasons and "season" in averaged:
        averaged.remove("season")
        sentences.append("A phase's rate is the mean over its seasons, each weighted by its steps.")
    if averaged:
        listed = ", ".join(averaged)
        sentences.append(f"Each phase's IPM takes {listed} at its mean over that phase.")
    return [Note("info", "mean conditions", " ".join(sentences))] if sentences else []
