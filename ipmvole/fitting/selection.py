"""This module chooses terms by AICc, and falls back on simpler models where data are thin."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ipmvole.errors import FitError, Note
from ipmvole.fitting.sharing import in_shares
from ipmvole.fitting.terms.estimates import Evidence, Fit
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import Plan

BOUNDARY_HANDICAP = 10.0
"""A model with a rate at its boundary gives way to a sound one within this much AICc."""

Key = tuple[Formula, ...]
Score = Callable[[Key], float]
Fitted = TypeVar("Fitted", bound=Fit)
Chosen = TypeVar("Chosen", bound=Fit, covariant=True)


class Problem(Protocol[Fitted]):
    """This is a likelihood over one or more responses."""

    @property
    def evidence(self) -> Mapping[str, Evidence]: ...

    def fit(self, formulas: Mapping[str, Formula], near: Fitted | None = None) -> Fitted:
        """Return the maximum likelihood fit; `near` is a similar model to start from."""

    def examine(self, fit: Fitted) -> Fitted:
        """Return the same fit, with whatever is too costly to work out for every candidate."""

    def finish(self, fit: Fitted) -> Fitted:
        """Return the estimates to use, once this examined fit is chosen."""


@dataclass(frozen=True, eq=False)
class Choice(Generic[Chosen]):
    """This holds the estimates to use, and the same model as it was `compared` with the others."""

    fit: Chosen
    compared: Chosen
    table: pd.DataFrame
    notes: list[Note]


def choose(problem: Problem[Fitted], plans: Mapping[str, Plan], jobs: int = 1) -> Choice[Fitted]:
    search = Search(problem, plans, jobs)
    return search.conclude(search.climb(problem.examine(search.start())))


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


class Search(Generic[Fitted]):
    """This is a stepwise search. A model's key is the tuple of its responses' formulas."""

    def __init__(self, problem: Problem[Fitted], plans: Mapping[str, Plan], jobs: int) -> None:
        self.problem, self.plans, self.jobs = problem, plans, jobs
        self.responses = list(problem.evidence)
        self.fits: dict[Key, Fitted] = {}
        self.scores: dict[Key, float] = {}
        self.notes: list[Note] = []
        self.first = tuple(map(self._start, self.responses))

    @property
    def first_formulas(self) -> dict[str, Formula]:
        return dict(zip(self.responses, self.first, strict=True))

    def start(self) -> Fitted:
        """Fit the starting model, without examining it."""
        self._fit([self.first], None)
        return self.fits[self.first]

    def _resume(self, fit: Fitted) -> Key:
        """Return the key of this fit, and forget the earlier fits if it is new.

        They cannot be compared with a fit that has changed in anything but its terms.
        """
        key = tuple(fit.formulas[response] for response in self.responses)
        if self.fits.get(key) is not fit:
            self.fits, self.scores = {key: fit}, {key: _score(fit)}
        return key

    def climb(self, fit: Fitted, examine_last: bool = False) -> Fitted:
        """Search each response in turn, the others held at their best, until none improves.

        With `examine_last`, only the model that the search ends at is examined. Should that one
        prove unsound, the search is made again, with every step examined.
        """
        start = self._resume(fit)
        if examine_last and self._score(start) == fit.aicc:
            best = self._climb(start, self._unexamined_score)
            if self._score(best) == self.fits[best].aicc < np.inf:
                return self.fits[best]
        return self.fits[self._climb(start, self._score)]

    def _climb(self, start: Key, score: Score) -> Key:
        best = self._add_all_that_help(start, score)
        for thorough in (False, True):
            previous = None
            while best != previous:
                previous = best
                for index in range(len(best)):
                    while (better := self._improve(best, index, thorough, score)) != best:
                        best = better
        return best

    def conclude(self, fit: Fitted) -> Choice[Fitted]:
        """Finish this fit, and set it beside the models one change away."""
        best = self._resume(fit)
        final = self.problem.finish(self.fits[best])
        if not (self.fits[best].converged and final.converged):
            raise FitError(
                f"The fit of {' and '.join(self.responses)} did not converge, so there are no "
                "estimates. Give simpler models in [model.formulas], merge phases, or set "
                'model.selection to "aicc" if it is not.'
            )
        self._fit_new(
            best, [k for i in range(len(best)) for k in self._alternatives(best, i, True)]
        )
        rows = [row for index in range(len(best)) for row in self._rows(best, index)]
        return Choice(final, fit, pd.DataFrame(rows), self.notes)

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

    def _fit(self, keys: Iterable[Key], near: Fitted | None) -> None:
        keys = list(keys)
        tasks = [dict(zip(self.responses, key, strict=True)) for key in keys]
        label = f"Fitting {', '.join(self.responses)}".replace("_", " ")
        fits = in_shares(
            partial(self.problem.fit, near=near), tasks, jobs=self.jobs, least=1, label=label
        )
        self.fits.update(zip(keys, fits, strict=True))

    def _fit_new(self, best: Key, keys: Iterable[Key]) -> None:
        """Fit those of the models that have not been fitted yet, and that the data can support."""
        evidence = [self.problem.evidence[response] for response in self.responses]
        new = [
            key
            for key in keys
            if key not in self.fits
            and all(e.supports(f) for e, f, b in zip(evidence, key, best, strict=True) if f != b)
        ]
        if new:
            self._fit(new, self.fits[best])

    def _score(self, key: Key) -> float:
        if key not in self.scores:
            self.fits[key] = self.problem.examine(self.fits[key])
            self.scores[key] = _score(self.fits[key])
        return self.scores[key]

    def _unexamined_score(self, key: Key) -> float:
        return self.fits[key].aicc if self.fits[key].converged else np.inf

    def _allowed(self, key: Key, index: int) -> bool:
        keep = self.plans[self.responses[index]].keep
        return not keep or key[index].terms >= self.first[index].terms

    def _add_all_that_help(self, best: Key, score: Score) -> Key:
        """Try at once all the terms that help singly, since examining each in turn is costly."""
        keys = [
            key
            for index, response in enumerate(self.responses)
            for key in self._alternatives(best, index, False)
            if self.plans[response].keep and key[index].terms > best[index].terms
        ]
        self._fit_new(best, keys)
        better = [key for key in keys if key in self.fits and self.fits[key].aicc < score(best)]
        combined = tuple(
            Formula(frozenset().union(*(formula.terms for formula in formulas)))
            for formulas in zip(best, *better, strict=True)
        )
        self._fit_new(best, [combined])
        return combined if combined in self.fits and score(combined) < score(best) else best

    def _improve(self, best: Key, index: int, thorough: bool, score: Score) -> Key:
        keys = [k for k in self._alternatives(best, index, thorough) if self._allowed(k, index)]
        self._fit_new(best, keys)
        fitted = sorted((key for key in keys if key in self.fits), key=lambda k: self.fits[k].aicc)
        for key in fitted:
            if self.fits[key].aicc < score(best) and score(key) < score(best):
                best = key
        return best

    def _rows(self, best: Key, index: int) -> list[dict[str, object]]:
        response, chosen = self.responses[index], self.fits[best]
        keys = [key for key in self._alternatives(best, index, True) if key in self.fits]
        rows = []
        for key in [best, *sorted(keys, key=lambda key: self.fits[key].aicc)]:
            fit = self.fits[key]
            remark = "" if fit.at_boundary.empty else "a rate is at its boundary"
            if fit.aicc < chosen.aicc and not self._allowed(key, index):
                remark = remark or "weak terms stay in, so that intervals carry their uncertainty"
            remark = remark if fit.converged else "did not converge"
            rows.append(table_row(response, fit, chosen, remark))
        allowed = [self.fits[key] for key in keys if self._allowed(key, index)]
        if passed := [fit for fit in allowed if fit.aicc < chosen.aicc]:
            message = (
                f'{response} model "{passed[0].formulas[response]}" has a lower AICc than the one '
                f'used, "{best[index]}", but the data are too thin for it: it put a rate at 0 or '
                "1, left one undetermined, or did not converge."
            )
            self.notes.append(Note("warning", "thin data", f"The {message}"))
        return rows


def _score(fit: Fit) -> float:
    handicap = BOUNDARY_HANDICAP * fit.at_boundary["response"].nunique()
    return fit.aicc + handicap if fit.converged else np.inf
