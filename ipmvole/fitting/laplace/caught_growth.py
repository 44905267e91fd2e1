"""This module corrects growth for recapture that depends on mass.

Growth is seen only in the animals that were caught again. Where heavy animals are more catchable,
those grew more than the rest. If the next mass y is Normal with the mean μ and the variance σ², and
the animal is then caught with the chance P(y), the masses that are seen have the mean

    μ + σ² · mean of d log P / dy

(Stein's identity). So that term is taken off each mass, and the regression is fitted again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.fitting.checks.wording import amount
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.laplace.structure import Structure
from ipmvole.fitting.parameters import Scalar
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.regression.gams import Gam, growth_pairs
from ipmvole.fitting.selection import Choice
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import MASS_VARIABLES
from ipmvole.fitting.years.break_growth import with_break_growth
from ipmvole.ipm import Mesh


class Growth(NamedTuple):
    """This has the rows of the regression of growth, and its chosen fit."""

    rows: Gam
    choice: Choice[Fit]


def correct_growth(
    data: Prepared, growth: Growth, mesh: Mesh, problem: Multistate, structure: Structure
) -> tuple[Growth, Multistate, Structure]:
    """Return the corrected growth, the likelihood that has it, and the same fits moved to that."""
    mode, (rows, choice) = structure.mode, growth
    if mode.formulas["recapture"].variables.isdisjoint(MASS_VARIABLES):
        return growth, problem, structure
    # Animals compete for the traps only with those of their own session.
    within_session = {**choice.fit.estimate, Scalar.GROWTH_SESSION: 0.0}
    variance = growth_variance(within_session, data.coding.scaled(rows.rows.mass))
    excess = variance * _slopes_of_recapture(problem, mode)
    rows = replace(rows, values=rows.values - excess)
    fit = with_break_growth(rows.finish(choice.compared), data)
    trait = data.study.trait
    message = (
        f"Recapture depends on {trait.name}, so the animals that were caught again are not a fair "
        f"sample of growth. G is corrected for that, by {amount(trait, -excess.mean(), '+')} a "
        "step on average."
    )
    choice = replace(choice, fit=fit, notes=[*choice.notes, Note("info", "growth", message)])

    corrected = multistate_problem(data, fit, mesh, problem.variables, problem.jobs)
    earlier = structure.choice
    moved = _moved(corrected, mode)
    compared = moved if earlier.compared is mode else _moved(corrected, earlier.compared)
    if not (fit.converged and moved.converged and compared.converged):
        message = f"Recapture depends on {trait.name}, but G could not be corrected for that."
        notes = [*growth.choice.notes, Note("warning", "growth", message)]
        return Growth(growth.rows, replace(growth.choice, notes=notes)), problem, structure
    final = earlier.fit.following(mode, moved.vector, moved.effects.values)
    structure = replace(
        structure, mode=moved, choice=replace(earlier, fit=final, compared=compared)
    )
    return Growth(rows, choice), corrected, structure


def _slopes_of_recapture(problem: Multistate, fit: MultistateFit) -> Array:
    """Return d log P / dy at each pair's second capture, averaged over the animal's states."""
    layout, chances = problem.layout, problem.predict(fit)[1].chances
    h, nodes, second = layout.histories, layout.unseen.nodes, growth_pairs(layout.histories) + 1
    # `[state, occasion, node]`, for an animal that was caught a step before.
    missed = chances.observed[:, layout.grid : 2 * layout.grid].reshape(
        len(chances.observed), -1, len(nodes)
    )
    slopes = np.diff(np.log(np.maximum(1 - missed, 1e-12))) / np.diff(nodes)
    between = (np.searchsorted(nodes, h.mass[second]) - 1).clip(0, len(nodes) - 2)
    slopes = slopes[:, layout.occasions.of[h.home[second], h.step[second]], between]
    states = layout.passes.forecast(chances).filtered[layout.record_of_capture[second]]
    return (states * slopes.T).sum(axis=1) / states.sum(axis=1)


def _moved(problem: Multistate, fit: MultistateFit) -> MultistateFit:
    """Find the mode of a likelihood that is so like that of `fit` that the Hessian can be kept."""
    new = problem.fit(fit.formulas, replace(fit, neg2_log_lik=np.inf))
    return replace(
        fit,
        estimate=new.estimate,
        effects=new.effects,
        neg2_log_lik=new.neg2_log_lik,
        penalty=new.penalty,
        converged=new.converged,
    )
