"""This module runs the search for the likelihood's parts and terms, from first fit to last."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from ipmvole._types import Array
from ipmvole.compiling import announcing_compilation
from ipmvole.data_schema.settings.model import ModelSettings, Switch
from ipmvole.errors import Note
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.laplace.descent import MOST_STEPS
from ipmvole.fitting.laplace.marginal import marginally
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.laplace.variances import (
    begin_varying,
    settle,
    settle_roughly,
    variances_at,
    with_varying,
)
from ipmvole.fitting.likelihood.entry.sources import IMMIGRATION
from ipmvole.fitting.likelihood.parts import CATCHABLE, OF_CLASSES, OF_NIGHTS, PRIORS, Part
from ipmvole.fitting.likelihood.study.layout import Layout, Scheme
from ipmvole.fitting.parameters import ByPhase, Key, Scalar
from ipmvole.fitting.selection import Choice, Search
from ipmvole.fitting.sharing import in_shares
from ipmvole.fitting.terms.responses import Plan
from ipmvole.progress import stage

LEAST_SPARE_SESSIONS = 8
"""A variance needs so many trapped steps, beyond one for each phase."""
LEAST_ANIMALS = 20
_OTHER_STARTS = ((0.7, -1.5), (-0.7, 1.5))
"""These are the log distance of the classes, and the logit share of the more catchable."""
_FIRST_STEPS = 30
_USUAL_SD = 0.5
"""The search for the SD of session effects begins here."""
_OTHER_OPTIMUM = 6.0
_LAPLACE_EXCESS = 0.08
"""Laplace's approximation flatters session effects on immigration by about so much AICc for each
trapped step, because the few immigrants of a session are hidden among the new residents. Without
this allowance, the effects were kept in half of the synthetic studies that had none."""
_TRYING = "Trying session effects, transients and catchability"

Outcome = Literal["kept", "not supported", "not identified", "switched off"]


class Verdict(NamedTuple):
    """This says whether a part was kept.

    Attributes:
        delta_aicc: AICc with it, less AICc without it.
        abundance: for immigrants that were not supported, that with them over that without them.
    """

    outcome: Outcome
    delta_aicc: float = np.nan
    reason: str = ""
    abundance: float = np.nan


@dataclass(frozen=True, eq=False)
class Structure:
    """This is the chosen multistate model.

    Attributes:
        verdicts: by part, and for session effects by response.
        mode: the chosen fit at its joint mode, and at the session variances that it ended with.
        one_class: the same model without classes of catchability, if it has them.
    """

    choice: Choice[MultistateFit]
    verdicts: Mapping[Part | str, Verdict]
    mode: MultistateFit
    one_class: MultistateFit | None


Chooser = Callable[[Multistate, Mapping[str, Plan], ModelSettings, int], Structure]
"""This is `choose_structure`, or a function that stands in for it."""


def choose_structure(
    problem: Multistate, plans: Mapping[str, Plan], settings: ModelSettings, jobs: int
) -> Structure:
    """Choose the session effects, the other parts and the terms, and fit the result.

    Session effects come first, because nothing else can be judged against too small a variance. The
    other parts and then the terms follow. All are then chosen once more in the light of each other.
    Each of the two passes begins with a new round of the entries' exposure.
    """
    search, parts = Search(problem, plans, jobs), _Parts(problem, settings)
    # Without session effects a joint fit is far from its final mode, so it is only begun.
    steps = _FIRST_STEPS if problem.layout.scheme.joint else MOST_STEPS
    with announcing_compilation(), stage("Fitting the starting model"):
        fit = problem.next_round(problem.fit(search.first_formulas, steps=steps), steps)
        fit = with_light_recruits(problem, fit, steps)
    fit = parts.choose(fit)
    fit = search.climb(fit, examine_last=bool(fit.effects.varying))
    if fit.parts or fit.effects.varying or fit.exposure is not None:
        fit = parts.from_other_starts(parts.choose(problem.next_round(fit)))
        fit = search.climb(fit, examine_last=bool(fit.effects.varying))
    problem.require_stages(fit)
    choice = search.conclude(fit)
    mode = choice.fit
    if fit.effects.varying:
        with stage("Fitting session variances"):
            final, mode, settled = settle(problem, choice.fit)
        choice = replace(choice, fit=final)
        if not settled:
            message = (
                "The variances of the session effects, or the estimates that allow for them, did "
                "not settle. The last values are used, so take the variances, abundance, fecundity "
                "and the width of the intervals as approximate."
            )
            parts.notes.append(Note("warning", "convergence", message))
    choice = replace(choice, notes=[*choice.notes, *parts.notes])
    one_class = problem.complete(parts.one_class) if parts.one_class else None
    return Structure(choice, parts.verdicts, mode, one_class)


def with_light_recruits(problem: Multistate, fit: MultistateFit, steps: int) -> MultistateFit:
    """Start again from light recruits in every phase, and return the better fit.

    The likelihood can have a poorer mode at which one phase's recruits are heavy and its light
    young pass for immigrants. So this is tried if the phases' recruits differ much in mass.
    """
    keys: list[Key] = [
        ByPhase.RECRUIT_MODE.of(phase) for phase in problem.layout.coding.levels["phase"]
    ]
    modes = [fit.estimate[key] for key in keys if key in fit.estimate]
    if not modes or np.ptp(modes) < problem.layout.histories.entry_masses(False).std() / 2:
        return fit
    start = {**fit.estimate, **dict.fromkeys(keys, min(modes))}
    other = problem.fit(fit.formulas, replace(fit, estimate=start, rough=True), steps=steps)
    better = other.neg2_log_lik + other.penalty < fit.neg2_log_lik + fit.penalty - _OTHER_OPTIMUM
    return problem.next_round(other, steps) if better else fit


def _possible_parts(scheme: Scheme) -> list[Part]:
    possible = dict.fromkeys([Part.IMMIGRANTS, Part.MIDDLE_CLASS], scheme.joint)
    possible |= dict.fromkeys(OF_NIGHTS, scheme.nights)
    return [part for part in Part if possible.get(part, True)]


def _wanted(part: Part, settings: ModelSettings) -> Switch:
    """Say whether the settings ask for a part.

    Some parts have no setting. Of those, only absence is in where there is no search.
    """
    if part in (*OF_NIGHTS, Part.MIDDLE_CLASS):
        return "auto" if settings.selection == "aicc" else part is Part.ABSENCE
    return cast(Switch, getattr(settings, part.value))


def allowed_parts(layout: Layout, settings: ModelSettings) -> list[Part]:
    """Return the parts that are not switched off, and that the histories could show."""
    parts = [
        part
        for part in _possible_parts(layout.scheme)
        if _wanted(part, settings) and not _lacking(part, layout.histories)
    ]
    return [part for part in parts if Part.CATCHABILITY in parts or part not in OF_CLASSES]


def first_parts(scheme: Scheme, settings: ModelSettings) -> frozenset[Part]:
    """A search starts with the parts without which the likelihood could be far from the data."""
    needed = {Part.IMMIGRANTS, Part.ABSENCE}.intersection(_possible_parts(scheme))
    return frozenset(part for part in needed if _wanted(part, settings))


def _lacking(part: Part, h: Histories) -> str:
    """Say what the histories lack for this part, or else return an empty text."""
    if part in (Part.IMMIGRANTS, Part.MIDDLE_CLASS, *OF_NIGHTS):
        return ""
    if part is Part.TRANSIENTS:
        found, what = len(set(h.animal[h.released & ~h.first])), "were released more than once"
    elif part is Part.CATCHABILITY:
        found, what = int((np.bincount(h.animal) >= 3).sum()), "were caught three times or more"
    else:
        found, what = len(set(h.animal[~h.first & ~h.follows])), "came back after being missed"
    return f"{found} animals {what}, and it needs {LEAST_ANIMALS}" if found < LEAST_ANIMALS else ""


class _Parts:
    """This tries each optional part in turn, and keeps the verdicts."""

    def __init__(self, problem: Multistate, settings: ModelSettings) -> None:
        self.problem, self.settings = problem, settings
        self.verdicts: dict[Part | str, Verdict] = {}
        self.one_class: MultistateFit | None = None
        self.notes: list[Note] = []

    def choose(self, fit: MultistateFit) -> MultistateFit:
        with stage(_TRYING):
            fit = self._sessions(fit)
            # Examining is the costly step, so at first only the outcome is examined.
            for examine in (lambda fit: fit, self.problem.examine):
                new = fit
                for part in _possible_parts(self.problem.layout.scheme):
                    new = self._toggle(new, part, examine)
                if new.exposure is not None and Part.CATCHABILITY in fit.parts - new.parts:
                    # These were judged beside the classes, which can pass for either of them.
                    for part in (Part.IMMIGRANTS, Part.TRANSIENTS):
                        new = self._toggle(new, part, examine)
                new = self.problem.examine(new)
                if new is fit or (
                    new.converged and not any(_undetermined(new, part) for part in new.parts)
                ):
                    break
        return new

    def _no_sessions(self, fit: MultistateFit, verdict: Verdict) -> MultistateFit:
        self.verdicts |= dict.fromkeys(self.problem.likelihood.may_vary(fit.parts), verdict)
        return self.problem.examine(fit)

    def _sessions(self, fit: MultistateFit) -> MultistateFit:
        """Give every response session effects, and keep those whose variance lowers AICc."""
        problem, wanted = self.problem, self.settings.session_effects
        driven = problem.layout.scheme.driven
        responses = tuple(
            name for name in problem.likelihood.may_vary(fit.parts) if wanted or name in driven
        )
        if not responses:
            return self._no_sessions(fit, Verdict("switched off"))
        trapped = int(problem.layout.histories.trapped.sum())
        needed = len(problem.layout.coding.levels["phase"]) + LEAST_SPARE_SESSIONS
        if trapped < needed:
            reason = f"{trapped} steps were trapped, and it needs {needed}"
            return self._no_sessions(fit, Verdict("not identified", reason=reason))
        trial = (
            begin_varying(problem, fit, dict.fromkeys(responses, _USUAL_SD))
            if fit.rough
            else with_varying(problem, fit, responses)
        )
        problem.require_stages(trial)
        variances = variances_at(trial)
        changes = 2 - variances.gains(variances.best(trial.effects.sd))
        forced = responses if wanted is True else driven
        kept = tuple(
            n for n, change in zip(responses, changes, strict=True) if change < 0 or n in forced
        )
        if (
            fit.posterior is None
            and not (fit.effects.varying or fit.rough)
            and trial.hessian is not None
        ):
            fit = problem.examine(replace(fit, hessian=trial.hessian.keeping((), np.zeros(0))))
        new = fit
        if kept or fit.effects.varying or fit.rough:
            new = settle_roughly(problem, with_varying(problem, trial, kept))
        if not new.converged:
            verdict = Verdict("not identified", reason="its fit did not converge")
            return fit if fit.effects.varying else self._no_sessions(fit, verdict)
        found = dict(zip(responses, changes.tolist(), strict=True))
        if IMMIGRATION in kept and IMMIGRATION not in forced and not fit.rough:
            new, found[IMMIGRATION] = self._confirm_immigration(new)
        off = Verdict("switched off")
        self.verdicts |= dict.fromkeys(problem.likelihood.may_vary(fit.parts), off)
        for name, change in found.items():
            outcome: Outcome = "kept" if name in new.effects.varying else "not supported"
            self.verdicts[name] = Verdict(outcome, change)
        return new

    def _confirm_immigration(self, fit: MultistateFit) -> tuple[MultistateFit, float]:
        """Fit again without session effects on immigration. Return the better fit, and ΔAICc.

        Variances are otherwise judged with the coefficients held where they are. But immigrants who
        vary between sessions can stand in for recruits that were missed, and once recapture has
        moved to suit that, they seem indispensable however much better the model is without them.
        """
        others = [name for name in fit.effects.varying if name != IMMIGRATION]
        without = settle_roughly(self.problem, with_varying(self.problem, fit, others))
        # The models of a search share the log determinant of the one that last settled the SDs.
        # `without` has its own, so this fit needs its own too.
        assert fit.posterior is not None
        change = fit.aicc - fit.effects.log_det + fit.posterior.log_det - without.aicc
        change += _LAPLACE_EXCESS * self.problem.layout.histories.trapped.sum()
        return without if without.converged and change > 0 else fit, change

    def _toggle(
        self, fit: MultistateFit, part: Part, examine: Callable[[MultistateFit], MultistateFit]
    ) -> MultistateFit:
        """Try the model with the part if it lacks it, and the reverse."""
        wanted = _wanted(part, self.settings)
        if part is Part.IMMIGRANTS and IMMIGRATION in fit.effects.varying:
            # That their number varies between sessions shows that there are some.
            self.verdicts[part] = Verdict("kept")
            return fit
        if part is Part.MIDDLE_CLASS and Part.CATCHABILITY not in fit.parts:
            self.verdicts.pop(part, None)
            return fit
        if wanted is False:
            self.verdicts[part] = Verdict("switched off")
            return fit
        if reason := _lacking(part, self.problem.layout.histories):
            self.verdicts[part] = Verdict("not identified", reason=reason)
            return fit
        others = fit.parts ^ {part}
        others = others if Part.CATCHABILITY in others else others.difference(OF_CLASSES)
        other = self.problem.fit(fit.formulas, replace(fit, parts=others))
        having, without = (fit, other) if part in fit.parts else (other, fit)
        if having is fit and without.neg2_log_lik < having.neg2_log_lik - _OTHER_OPTIMUM:
            # A smaller model cannot fit better, unless its search came upon a better optimum.
            having = self.problem.fit(fit.formulas, replace(without, parts=fit.parts))
        change, helps = self._weigh(part, having, without)
        if part is Part.TRANSIENTS and not helps and wanted is not True:
            # At the joint mode, session effects can hide visitors.
            change, helps = self._weigh(part, *marginally(self.problem, having, without))
        verdict = Verdict("not supported", change)
        if helps or wanted is True:
            having = examine(having)
            reason = _undetermined(having, part)
            if part in OF_CLASSES and not reason and self.problem.unsupported(having):
                # The joint mode overstates the shy class, so the marginal one has the last word.
                reason = self.problem.unsupported(*marginally(self.problem, having))
            verdict = Verdict("not identified" if reason else "kept", change, reason)
        elif part is Part.IMMIGRANTS and having.converged:
            ratio = self.problem.residents(having) / self.problem.residents(without)
            verdict = verdict._replace(abundance=ratio)
        new = having if verdict.outcome == "kept" else examine(without)
        if new.converged or new is fit:
            self.verdicts[part], fit = verdict, new
        if part is Part.CATCHABILITY:
            self.one_class = without if part in fit.parts else None
        return fit

    def _weigh(
        self, part: Part, having: MultistateFit, without: MultistateFit
    ) -> tuple[float, bool]:
        """Return the change in AICc that a part makes, and whether that is enough to keep it."""
        change = having.aicc - without.aicc
        # Visitors and animals that are hardly catchable pass for each other. Leaving visitors out
        # for want of proof would hide that doubt, so beside classes any gain in likelihood will do.
        rivalled = part is Part.TRANSIENTS and Part.CATCHABILITY in having.parts
        if rivalled and self.settings.weak_terms == "keep":
            return change, having.neg2_log_lik < without.neg2_log_lik
        return change, change < 0

    def from_other_starts(self, fit: MultistateFit) -> MultistateFit:
        """A mixture can have several optima. Take the best, and say if another comes close."""
        if Part.CATCHABILITY not in fit.parts:
            return fit
        found, errors = [fit], np.sqrt([fit.variance(key) for key in fit.estimate])

        def known(vector: Array) -> bool:
            return any((np.abs(vector - one.vector) < 0.5 * errors).all() for one in found)

        problem, nears = self.problem, []
        for distance, share in _OTHER_STARTS:
            start: dict[Key, float] = dict.fromkeys(CATCHABLE, share)
            start[Scalar.CLASS_DISTANCE] = distance
            nears.append(replace(fit, estimate={**fit.estimate, **start}))
        from_there = partial(problem.fit, fit.formulas, known=known)
        for other in in_shares(from_there, nears, jobs=problem.jobs, least=1, label=_TRYING):
            if other.converged and not known(other.vector):
                found.append(self.problem.examine(other))
        best, *others = sorted(found, key=lambda f: (not f.converged, f.neg2_log_lik + f.penalty))
        gaps = [f.neg2_log_lik + f.penalty - best.neg2_log_lik - best.penalty for f in others]
        message = f"The fit reached the same optimum from {len(_OTHER_STARTS) + 1} starts."
        if gaps:
            message = (
                f"The classes of catchability have {len(found)} optima. The best is used; the next "
                f"is {gaps[0]:.1f} worse in -2 log L, and the intervals do not include it."
            )
        close = bool(gaps) and gaps[0] < 6
        self.notes.append(Note("warning" if close else "info", "convergence", message))
        return best


def _undetermined(fit: MultistateFit, part: Part) -> str:
    """Say why a fit cannot be trusted with this part, or else return an empty text."""
    if not fit.converged:
        return "its fit did not converge"
    key = Scalar.CLASS_DISTANCE
    measured = part in OF_CLASSES and fit.covariance is not None
    if measured and fit.variance(key) > (0.75 * PRIORS[Part.CATCHABILITY][key].sd) ** 2:
        return "the data say little more than the prior about how far apart the classes are"
    return ""
