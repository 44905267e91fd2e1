"""This module runs the fits in order: growth, the likelihood that uses it, and then the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import Note
from ipmvole.fitting.checks.expectations import Expectations
from ipmvole.fitting.checks.goodness import goodness_notes, goodness_of_fit, overdispersion_used
from ipmvole.fitting.checks.new_animals import new_animals
from ipmvole.fitting.checks.wording import amount
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.laplace.caught_growth import Growth, correct_growth
from ipmvole.fitting.laplace.fitted import Fitted
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.laplace.set_up import given_first_capture
from ipmvole.fitting.laplace.simpler import fit_soundly
from ipmvole.fitting.laplace.structure import Chooser, Structure, choose_structure
from ipmvole.fitting.laplace.survival_check import check_survival
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.parameters import (
    Coefficient,
    Values,
)
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.recruitment.census import Census
from ipmvole.fitting.recruitment.detection import Detector, logits_at_captures, resident_classes
from ipmvole.fitting.recruitment.estimators import Balance, Window
from ipmvole.fitting.recruitment.links import spans_gaps
from ipmvole.fitting.regression.calibration import calibrate
from ipmvole.fitting.regression.gams import Gam, growth_gam, reproduction_gam, variance_trend
from ipmvole.fitting.selection import Choice, choose, table_row
from ipmvole.fitting.terms.design import Design
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.responses import Plan
from ipmvole.fitting.years.break_growth import with_break_growth
from ipmvole.ipm import Mesh
from ipmvole.progress import stage
from ipmvole.workers import aside

_MARGIN_SDS = 3.0
_VARIANCE_TREND = 2.58
"""This is the z of a two-sided test at the 1% level."""


@dataclass(frozen=True, eq=False)
class Fits:
    """This holds every fitted model of a study.

    Attributes:
        choices: by "multistate" or a regression's response.
        abundance_ratio: of the abundance with classes of catchability to that without them.
        estimator: of recruits, if the fit is conditioned on first capture.
        spans_breaks: realised growth takes in a part of the year that is never trapped.
        unsupported: why the captures cannot support the numbers of a joint fit, if they cannot.
        checks: by name, the tables and notes that test the model of the entries.
    """

    choices: dict[str, Choice[Fit]]
    structure: Structure
    fitted: Fitted
    abundance_ratio: float | None
    growth_rows: Gam
    mesh: Mesh
    estimator: Balance | Window | None
    spans_breaks: bool
    unsupported: str
    goodness: pd.DataFrame
    overdispersion: float
    checks: dict[str, tuple[pd.DataFrame, list[Note]]]
    notes: list[Note]

    @property
    def designs(self) -> dict[str, Design]:
        return {r: d for choice in self.choices.values() for r, d in choice.fit.designs.items()}

    @property
    def estimate(self) -> Values:
        return {k: v for choice in self.choices.values() for k, v in choice.fit.estimate.items()}

    @property
    def covariance(self) -> Array:
        blocks = [
            np.asarray(choice.fit.covariance) * (self.overdispersion if name == "multistate" else 1)
            for name, choice in self.choices.items()
        ]
        return linalg.block_diag(*blocks)


def fit_all(
    data: Prepared, plans: Mapping[str, Plan], jobs: int, chooser: Chooser = choose_structure
) -> tuple[Prepared, Fits]:
    """Return the study as it was fitted, which may be simpler than was asked, and the fits."""
    rows, growth, notes = _growth(data, plans, jobs)
    growth = replace(growth, fit=with_break_growth(growth.fit, data))
    mesh = mesh_for(data, growth.fit)
    with aside(partial(_reproduction, data, plans), jobs) as regression:
        (data, plans, problem, structure, unsupported), given_way = fit_soundly(
            data, plans, growth.fit, mesh, jobs, chooser
        )
        reproduction = regression() or _reproduction(data, plans)
    ratio = None
    if structure.one_class is not None:
        compared = structure.choice.compared
        ratio = _residents(problem, compared) / _residents(problem, structure.one_class)
    with stage("Correcting growth for recapture"):
        (rows, growth), problem, structure = correct_growth(
            data, Growth(rows, growth), mesh, problem, structure
        )
    multistate, checks, settings = structure.choice, {}, data.settings
    if data.scheme.joint:
        with stage("Checking survival against the marked animals"):
            marked = given_first_capture(data, growth.fit, mesh, problem, structure.mode)
            held, table, said = check_survival(problem, marked, structure.mode, multistate.fit)
        multistate, numbers = replace(multistate, fit=held), Numbers.of(*problem.predict(held))
        checks = {
            "survival_check": (table, said),
            "new_animals": new_animals(problem.layout, numbers),
        }
    choices: dict[str, Choice[Fit]] = {"multistate": multistate, "growth": growth, **reproduction}

    fitted = Fitted(problem, multistate.fit)
    survival = problem.evidence["survival"].matrix(multistate.fit.formulas["survival"])
    goodness = goodness_of_fit(data.histories, Expectations(fitted), survival)
    overdispersion = overdispersion_used(goodness, settings.overdispersion)
    notes += goodness_notes(goodness, overdispersion, multistate.fit.parts)

    estimator: Balance | Window | None = None
    across_gaps = data.scheme.joint or spans_gaps(data.study)
    if not data.scheme.joint:
        design = growth.fit.designs["growth"]
        census = Census(Detector(fitted), data.sessions, design, data.adult_from, across_gaps)
        if settings.recruitment == "balance":
            estimator = Balance(census, mesh.width, settings.borrow_strength is True)
        else:
            estimator = Window(census, data.study)
            recruit_mass = estimator.gam(
                data.sessions, data.coding, plans["recruit_mass"].variables
            )
            choices["recruit_mass"] = choose(recruit_mass, plans, jobs)
            notes += estimator.notes
    notes += [note for choice in choices.values() for note in choice.notes]
    return data, Fits(
        choices=choices,
        structure=structure,
        fitted=fitted,
        abundance_ratio=ratio,
        growth_rows=rows,
        mesh=mesh,
        estimator=estimator,
        spans_breaks=bool(data.study.part_of_year) and across_gaps,
        unsupported=unsupported,
        goodness=goodness,
        overdispersion=overdispersion,
        checks=checks,
        notes=[*given_way, *notes],
    )


def _growth(
    data: Prepared, plans: Mapping[str, Plan], jobs: int
) -> tuple[Gam, Choice[Fit], list[Note]]:
    """Fit growth, and choose its terms and its variance.

    Under "auto", terms are chosen with a constant variance, which the residuals then test.
    """
    variance, notes, size = data.settings.growth_variance, [], data.study.trait.name
    variables = plans["growth"].variables
    borrow = data.settings.borrow_strength is True
    rows = growth_gam(
        data.histories, data.sessions, data.coding, variables, variance == "mass", borrow
    )
    growth = choose(rows, plans, jobs)
    if plans["growth"].scope is not None:
        growth = _with_stage_compared(rows, growth, data.study.trait)
    expected = rows.rows.matrix(growth.fit.formulas["growth"]) @ growth.fit.coefficients("growth")
    z = variance_trend(rows.rows.mass, rows.values - expected)
    if variance == "auto" and abs(z) > _VARIANCE_TREND:
        by_mass = replace(rows, variance_by_mass=True)
        fit = by_mass.finish(growth.compared)
        message = f"Growth varies {'more' if z > 0 else 'less'} among large animals (z = {z:.1f}), "
        if fit.converged:
            rows, growth = by_mass, replace(growth, fit=fit)
            notes.append(Note("info", "growth", f"{message}so its variance follows {size}."))
        else:
            message += f"but a variance that follows {size} could not be fitted, so it is constant."
            notes.append(Note("warning", "growth", message))
    return rows, growth, notes


def _residents(problem: Multistate, fit: MultistateFit) -> float:
    """Return the residents summed over the steps, with the session effects taken as known."""
    if problem.layout.scheme.joint:
        return problem.residents(fit)
    model, now = problem.predict(fit)
    return float((resident_classes(model, now) / expit(logits_at_captures(model, now))).sum())


def mesh_for(data: Prepared, growth: Fit) -> Mesh:
    margin = _MARGIN_SDS * float(np.sqrt(growth_variance(growth.estimate, np.zeros(()))))
    low, high = data.coding.mass_range
    floor = -np.inf if data.study.trait.signed else 0.0
    return Mesh(max(low - margin, floor), high + margin, data.settings.mesh_cells)


def _reproduction(data: Prepared, plans: Mapping[str, Plan]) -> dict[str, Choice[Fit]]:
    """Fit the regression of reproduction, unless a hidden stage makes it part of the likelihood."""
    if not data.reproduction_recorded or data.scheme.hidden_stage:
        return {}
    variables = {"phase", *plans["reproduction"].variables}
    borrow = data.settings.borrow_strength is True
    rows = reproduction_gam(data.histories, data.sessions, data.coding, variables, borrow)
    choice = choose(rows, plans)
    shifts, notes = calibrate(rows, choice.fit, data.settings.reproduction_mean == "calibrated")
    # The phases' coefficients already carry the sampling error of what the shifts correct.
    fit = replace(
        choice.fit,
        estimate={**choice.fit.estimate, **shifts},
        covariance=np.pad(np.asarray(choice.fit.covariance), (0, len(shifts))),
    )
    return {"reproduction": replace(choice, fit=fit, notes=[*choice.notes, *notes])}


def _with_stage_compared(rows: Gam, growth: Choice[Fit], trait: Trait) -> Choice[Fit]:
    """Add growth by stage to the table of models, for comparison only.

    Growth by stage is in the article's table, but the kernel has one growth function.
    """
    formula = growth.fit.formulas["growth"].adding("stage")
    if not rows.rows.supports(formula):
        return growth
    fit = rows.fit({"growth": formula})
    row = table_row("growth", fit, growth.fit, "for comparison: both stages share one G")
    notes = list(growth.notes)
    if fit.aicc < growth.fit.aicc - 10:
        gap = fit.estimate[Coefficient("growth", "stage[adult]")]
        message = (
            f"Adults end a step {amount(trait, gap, '+')} from juveniles of the same {trait.name} "
            f"(AICc {growth.fit.aicc - fit.aicc:.0f} lower with stage). The IPM has one growth "
            f"function, so G is an average of the two and adult {trait.name} is approximate."
        )
        notes.append(Note("warning", "growth", message))
    table = pd.concat([growth.table, pd.DataFrame([row])], ignore_index=True)
    return replace(growth, table=table, notes=notes)
