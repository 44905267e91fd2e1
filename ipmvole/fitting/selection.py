"""Choosing models by AICc, and falling back to simpler ones where the data are thin."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from ipmvole.errors import FitError, Note
from ipmvole.fitting.terms.estimates import Evidence, Fit
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import Plan
from ipmvole.workers import map_tasks

BOUNDARY_HANDICAP = 10.0
"""A model with a rate at its boundary gives way to a sound one within this much AICc."""

Key = tuple[Formula, ...]


class Problem(Protocol):
    """A likelihood over one or more responses."""

    @property
    def evidence(self) -> Mapping[str, Evidence]: ...

    def fit(self, formulas: Mapping[str, Formula], near: Fit | None = None) -> Fit:
        """The maximum likelihood fit; `near` is a similar model to start from."""

    def examine(self, fit: Fit) -> Fit:
        """The same fit with whatever is too costly to work out for every candidate."""

    def finish(self, fit: Fit) -> Fit:
        """The estimates to use, once this examined fit is chosen."""


@dataclass(frozen=True, eq=False)
class Choice:
    fit: Fit
    table: pd.DataFrame
    notes: list[Note]


def choose(problem: Problem, plans: Mapping[str, Plan], jobs: int = 1) -> Choice:
    """Search each response in turn, the others held at their best, until none improves."""
    return _Search(problem, {name: plans[name] for name in problem.evidence}, jobs).run()


def table_row(response: str, fit: Fit, best: Fit, remark: str = "") -> dict[str, object]:
    formula = fit.formulas[response]
    return {
        "response": response,
        "model": str(formula),
        "selected": formula == best.formulas[response],
        "parameters": fit.parameters,
        "neg2_log_lik": fit.neg2_log_lik,
        "aicc": fit.aicc,
        "delta_aicc": fit.aicc - best.aicc if fit is not best else 0.0,
        "change": formula.change_from(best.formulas[response]),
        "sample_size": fit.rows,
        "remark": remark,
    }


class _Search:
    def __init__(self, problem: Problem, plans: Mapping[str, Plan], jobs: int) -> None:
        self.problem, self.plans, self.jobs = problem, plans, jobs
        self.responses = list(plans)
        self.fits: dict[Key, Fit] = {}
        self.scores: dict[Key, float] = {}
        self.notes: list[Note] = []

    def run(self) -> Choice:
        best = tuple(map(self._start, self.responses))
        self._fit([best], None)
        self._score(best)
        for thorough in (False, True):
            previous = None
            while best != previous:
                previous = best
                for index in range(len(best)):
                    while (better := self._improve(best, index, thorough)) != best:
                        best = better
        final = self.problem.finish(self.fits[best])
        if not (self.fits[best].converged and final.converged):
            raise FitError(
                f"The fit of {' and '.join(self.responses)} did not converge, so there are no "
                "estimates. Give simpler models in [model.formulas], merge phases, or set "
                'model.selection to "aicc" if it is not.'
            )
        rows = [row for index in range(len(best)) for row in self._rows(best, index)]
        return Choice(final, pd.DataFrame(rows), self.notes)

    def _start(self, response: str) -> Formula:
        plan, evidence = self.plans[response], self.problem.evidence[response]
        usable = [formula for formula in plan.candidates if evidence.supports(formula)]
        lacking = "; ".join(f'"{f}"' for f in plan.candidates if f not in usable)
        if not lacking:
            return usable[0]
        cause = (
            f"The data cannot separate the terms of {response} model {lacking}: some combination "
            "of its variables was never caught, or two of them always go together."
        )
        if not usable and plan.given:
            raise FitError(f"{cause} Take a term out of model.formulas.{response}.")
        level = list(plan.candidates)
        while not usable:
            level = list(dict.fromkeys(less for f in level for less in f.one_term_less()))
            usable = [formula for formula in level if evidence.supports(formula)]
        action = "It was left out." if plan.given else f'"{usable[0]}" took its place.'
        self.notes.append(Note("warning", "thin data", f"{cause} {action}"))
        return usable[0]

    def _alternatives(self, key: Key, index: int, thorough: bool) -> list[Key]:
        plan, formula = self.plans[self.responses[index]], key[index]
        formulas = list(plan.candidates) if plan.given else []
        if plan.scope is not None:
            formulas += formula.one_term_less() + formula.one_term_more(plan.scope)
            if thorough:
                formulas += [formula.dropping_all(name) for name in sorted(formula.variables)]
        others = [other for other in dict.fromkeys(formulas) if other != formula]
        return [(*key[:index], other, *key[index + 1 :]) for other in others]

    def _fit(self, keys: Iterable[Key], near: Fit | None) -> None:
        keys = list(keys)
        tasks = [dict(zip(self.responses, key, strict=True)) for key in keys]
        label = f"Fitting {', '.join(self.responses)}".replace("_", " ")
        fits = map_tasks(partial(self.problem.fit, near=near), tasks, jobs=self.jobs, label=label)
        self.fits.update(zip(keys, fits, strict=True))

    def _score(self, key: Key) -> float:
        if key not in self.scores:
            fit = self.fits[key] = self.problem.examine(self.fits[key])
            handicap = BOUNDARY_HANDICAP * fit.at_boundary["response"].nunique()
            self.scores[key] = fit.aicc + handicap if fit.converged else np.inf
        return self.scores[key]

    def _improve(self, best: Key, index: int, thorough: bool) -> Key:
        evidence = self.problem.evidence[self.responses[index]]
        keys = self._alternatives(best, index, thorough)
        new = [key for key in keys if key not in self.fits and evidence.supports(key[index])]
        if new:
            self._fit(new, self.fits[best])
        fitted = sorted((key for key in keys if key in self.fits), key=lambda k: self.fits[k].aicc)
        for key in fitted:
            if self.fits[key].aicc < self._score(best) and self._score(key) < self._score(best):
                best = key
        return best

    def _rows(self, best: Key, index: int) -> list[dict[str, object]]:
        response, chosen = self.responses[index], self.fits[best]
        keys = [key for key in self._alternatives(best, index, True) if key in self.fits]
        rows = []
        for key in [best, *sorted(keys, key=lambda key: self.fits[key].aicc)]:
            fit = self.fits[key]
            remark = "" if fit.at_boundary.empty else "a rate is at its boundary"
            remark = remark if fit.converged else "did not converge"
            rows.append(table_row(response, fit, chosen, remark))
        if passed := [fit for fit in map(self.fits.__getitem__, keys) if fit.aicc < chosen.aicc]:
            message = (
                f'{response} model "{passed[0].formulas[response]}" has a lower AICc than the one '
                f'used, "{best[index]}", but the data are too thin for it: it put a rate at 0 or '
                "1, left one undetermined, or did not converge."
            )
            self.notes.append(Note("warning", "thin data", f"The {message}"))
        return rows
