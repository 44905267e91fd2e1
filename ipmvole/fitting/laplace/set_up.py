"""This module builds the likelihood from a prepared study and its fitted growth."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from ipmvole._types import Array
from ipmvole.fitting.curves import Basis, Growth, limits_under
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.laplace.structure import first_parts
from ipmvole.fitting.likelihood.predictors import Likelihood
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.likelihood.study.step_kinds import StepKinds
from ipmvole.fitting.likelihood.study.unseen_mass import (
    COARSE,
    FINE,
    CarriedMass,
    Growing,
    SummedMass,
    UnseenMass,
)
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.ipm import Mesh


def multistate_problem(
    data: Prepared,
    growth: Fit,
    mesh: Mesh,
    variables: Mapping[str, Collection[str]],
    jobs: int = 1,
    first_state: Array | None = None,
) -> Multistate:
    """Lay the study out for formulas over these variables. `first_state` is as in `Likelihood`."""
    h, design = data.histories, growth.designs["growth"]
    scheme, settings = data.scheme, data.settings
    kinds = StepKinds.of(h, data.sessions, data.coding, design.formula.variables, "growth")
    coefficients, values = growth.coefficients("growth"), growth.estimate
    curves = [
        Growth(Basis(design, kinds.conditions_of(kind), limits[2]), coefficients, values)
        for kind, limits in enumerate(limits_under(design.formula, kinds.limits))
    ]
    growing = Growing(curves, kinds.of_slot, h.interval.ravel())
    cut = scheme.adult_from if settings.recruitment == "joint" else None
    unseen: UnseenMass
    if settings.unseen_mass == "carry":
        unseen = CarriedMass(h, growing)
    else:
        spacing = COARSE if settings.session_effects or settings.catchability else FINE
        unseen = SummedMass(h, mesh, growing, spacing, cut)
    layout = Layout(h, data.sessions, data.coding, variables, scheme, unseen)
    borrow, parts = settings.borrow_strength is True, first_parts(scheme, settings)
    return Multistate(
        Likelihood(layout, first_state), data.sessions, variables, borrow, jobs, parts
    )


def given_first_capture(
    data: Prepared, growth: Fit, mesh: Mesh, problem: Multistate, fit: MultistateFit
) -> Multistate:
    """Return the likelihood of a joint fit, but conditioned on first capture.

    Each animal's hidden state at that capture has the chances that the joint fit gives it.
    """
    layout, passes = problem.layout, problem.layout.passes
    filtered = passes.forecast(problem.predict(fit)[1].chances).filtered
    first = filtered[layout.record_of_capture[layout.followed.first]]
    marked = replace(data, scheme=replace(data.scheme, joint=False))
    variables = {response: formula.variables for response, formula in fit.formulas.items()}
    shares = first / passes.copies.totals(first.sum(axis=1))[:, None]
    return multistate_problem(marked, growth, mesh, variables, problem.jobs, shares)
