"""Giving way to a simpler model, where the captures cannot support the abundance of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from ipmvole.errors import FitError, Note
from ipmvole.fitting.laplace.problem import Multistate
from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.laplace.structure import Structure, choose_structure
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import MASS, Formula
from ipmvole.fitting.terms.responses import Plan
from ipmvole.ipm import Mesh


class Attempt(NamedTuple):
    """One search. `unsupported` says why the captures cannot support it, and is empty if they can."""

    data: Prepared
    plans: Mapping[str, Plan]
    problem: Multistate
    structure: Structure
    unsupported: str


def fit_soundly(
    data: Prepared, plans: Mapping[str, Plan], growth: Fit, mesh: Mesh, jobs: int
) -> tuple[Attempt, list[Note]]:
    """Return the first model that is sound, or else the simplest that converged; and what was done.

    Raises:
        FitError: No model converged.
    """
    kept: Attempt | None = None
    errors, reasons, changes, made = [], [], [], []
    for change, simpler, its_plans in _in_turn(data, plans):
        changes.append(change)
        variables = {response: plan.variables for response, plan in its_plans.items()}
        problem = multistate_problem(simpler, growth, mesh, variables, jobs)
        try:
            structure = choose_structure(problem, its_plans, simpler.settings, jobs)
        except FitError as error:
            errors.append(error)
            reasons.append("its fit did not converge")
            continue
        reasons.append(problem.unsupported(structure.choice.fit))
        kept, made = Attempt(simpler, its_plans, problem, structure, reasons[-1]), changes[1:]
        if not kept.unsupported:
            break
    if kept is None:
        raise errors[0]
    message = (
        f"The captures could not support the usual model: {reasons[0]}. A simpler one took its "
        f"place, {'; '.join(made)}. The results assume that nothing was lost by this, and their "
        "intervals leave that doubt out."
    )
    return kept, [Note("warning", "simpler model", message)] if made else []


def _in_turn(
    data: Prepared, plans: Mapping[str, Plan]
) -> Iterator[tuple[str, Prepared, Mapping[str, Plan]]]:
    """The model as asked for, and then with one after another of the things that can hide animals
    taken out. A formula of the user's stays, and so does a fit conditioned on first capture."""
    yield "", data, plans
    if not data.scheme.joint:
        return
    if data.settings.catchability:
        data = replace(data, settings=replace(data.settings, catchability=False))
        yield "without classes of catchability", data, plans
    for variable in (MASS, "phase", "stage"):
        plan = plans["recapture"]
        if variable in plan.variables and not plan.given:
            scope: Formula | None = plan.scope and plan.scope.dropping_all(variable)
            simpler = replace(
                plan, candidates=(plan.candidates[0].dropping_all(variable),), scope=scope
            )
            plans = {**plans, "recapture": simpler}
            yield f"with recapture that does not depend on {variable}", data, plans
    if data.scheme.hidden_stage:
        data = replace(data, scheme=replace(data.scheme, hidden_stage=False))
        yield "with animals adult from when they are first seen reproductive", data, plans
