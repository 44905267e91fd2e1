"""This module falls back on simpler models where the captures cannot support a fit's abundance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ipmvole.errors import FitError, Note
from ipmvole.fitting.laplace.problem import Multistate
from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.laplace.structure import Chooser, Structure
from ipmvole.fitting.likelihood.soundness import MisreadStageError
from ipmvole.fitting.prepared import Prepared, without_hidden_stage
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import MASS
from ipmvole.fitting.terms.responses import Plan
from ipmvole.ipm import Mesh


class Attempt(NamedTuple):
    """This is one search. `unsupported` says why the captures cannot support it, or is empty."""

    data: Prepared
    plans: Mapping[str, Plan]
    problem: Multistate
    structure: Structure
    unsupported: str


def fit_soundly(
    data: Prepared, plans: Mapping[str, Plan], growth: Fit, mesh: Mesh, jobs: int, chooser: Chooser
) -> tuple[Attempt, list[Note]]:
    """Return the first model that is sound, or else the simplest that converged; and what was done.

    Raises:
        FitError: No model converged.
    """
    kept, changes, failures = None, list[str](), list[str]()
    notes, first_error = list[Note](), None
    while True:
        variables = {response: plan.variables for response, plan in plans.items()}
        problem, misread = multistate_problem(data, growth, mesh, variables, jobs), False
        try:
            structure = chooser(problem, plans, data.settings, jobs)
        except FitError as error:
            misread, first_error = isinstance(error, MisreadStageError), first_error or error
            failures.append(str(error) if misread else "its fit did not converge")
        else:
            failures.append(problem.unsupported(structure.choice.fit))
            kept = Attempt(data, plans, problem, structure, failures[-1])
            notes = [_given_way(failures[:-1], changes)] if changes else []
            if not kept.unsupported:
                break
        if (simpler := _simpler(data, plans, misread)) is None:
            break
        change, data, plans = simpler
        changes.append(change)
    if kept is None:
        assert first_error is not None
        raise first_error
    return kept, notes


def _given_way(failures: list[str], changes: list[str]) -> Note:
    message = (
        f"The captures could not support the usual model: {failures[0]}. A simpler one took its "
        f"place, {'; '.join(changes)}. The intervals leave out the doubt about that choice."
    )
    return Note("warning", "simpler model", message)


def _simpler(
    data: Prepared, plans: Mapping[str, Plan], misread_stage: bool
) -> tuple[str, Prepared, Mapping[str, Plan]] | None:
    """Take out the next of the things that can hide animals, and say which that was.

    A formula of the user's stays as it is, and so does a fit that is conditioned on first capture.
    """
    if not data.scheme.joint:
        return None
    if data.settings.catchability and not misread_stage:
        settings = replace(data.settings, catchability=False)
        return "without classes of catchability", replace(data, settings=settings), plans
    if data.scheme.hidden_stage:
        change = "with animals that are adult from when they are first seen reproductive"
        return change, without_hidden_stage(data), plans
    plan = plans["recapture"]
    for variable in (v for v in (MASS, "phase", "stage") if v in plan.variables and not plan.given):
        scope = plan.scope and plan.scope.dropping_all(variable)
        plan = replace(plan, candidates=(plan.candidates[0].dropping_all(variable),), scope=scope)
        name = data.study.trait.name if variable == MASS else variable
        change = f"with recapture that does not depend on {name}"
        return change, data, {**plans, "recapture": plan}
    return None
