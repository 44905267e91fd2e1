"""This module finds the likelihood's mode from the estimates of an earlier fit."""

from collections.abc import Mapping
from dataclasses import replace

from ipmvole.compiling import announcing_compilation
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.laplace.structure import Structure, Verdict, allowed_parts
from ipmvole.fitting.laplace.variances import begin_varying, settle, settle_roughly
from ipmvole.fitting.likelihood.parts import PRIORS, Part
from ipmvole.fitting.parameters import SESSION_VARIANCE, Scalar, label
from ipmvole.fitting.selection import Search
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import Plan


def structure_from(
    estimate: Mapping[str, float],
    problem: Multistate,
    plans: Mapping[str, Plan],
    settings: ModelSettings,
    jobs: int,
) -> Structure:
    """Stand in for `choose_structure`, with the parts and session effects of an earlier fit.

    Args:
        estimate: the earlier fit's parameters, by label.
    """
    parts = frozenset(
        part for part in allowed_parts(problem.layout, settings) if _has(estimate, part)
    )
    variances = {
        name: estimate[key]
        for name in problem.likelihood.may_vary(parts)
        if (key := label(SESSION_VARIANCE[name])) in estimate
    }
    search = Search(problem, plans, jobs)
    with announcing_compilation():
        fit = problem.next_round(_point(problem, search.first_formulas, parts, estimate), steps=0)
    if variances:
        fit = begin_varying(problem, fit, {name: v**0.5 for name, v in variances.items()})
        # A model that is very unlike the earlier one needs more than one round to reach its mode.
        fit = fit if fit.converged else settle_roughly(problem, fit)
    fit = problem.examine(problem.next_round(problem.complete(fit)))
    choice = search.conclude(fit)
    mode = choice.fit
    if variances:
        final, mode, _ = settle(problem, mode, rounds=1)
        choice = replace(choice, fit=final)
    verdicts: dict[Part | str, Verdict] = {
        name: Verdict("kept" if name in {*parts, *variances} else "switched off")
        for name in (*problem.likelihood.may_vary(parts), *Part)
    }
    return Structure(choice, verdicts, mode, None)


def _point(
    problem: Multistate,
    formulas: Mapping[str, Formula],
    parts: frozenset[Part],
    estimate: Mapping[str, float],
) -> MultistateFit:
    """Return the model at the earlier estimates. A new parameter is at the mean of its prior."""
    blank = problem.fit(formulas, steps=0)
    blank = problem.fit(formulas, replace(blank, parts=parts, rough=False), steps=0)
    values = {key: estimate.get(label(key), mean) for key, mean in blank.estimate.items()}
    return replace(blank, estimate=values)


def _has(estimate: Mapping[str, float], part: Part) -> bool:
    keys = [Scalar.YOUNG_IMMIGRANTS] if part is Part.IMMIGRANTS else PRIORS[part]
    return all(label(key) in estimate for key in keys)
