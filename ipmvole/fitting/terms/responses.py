"""Each response has a starting model, and further terms that the search may try."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import InputError
from ipmvole.fitting.terms.formula import BREAK, MASS, SPLINE, SQUARE, Formula, parse_formula

# Per response: its variables besides those of the session, the starting model of van Benthem
# et al. (2017), and the further terms that the search may add.
_RESPONSES = {
    "survival": (
        ("stage", MASS, SQUARE),
        "stage*phase + mass + mass^2 + mass:phase + mass^2:stage",
        "mass:stage",
    ),
    "recapture": (("stage",), "stage*phase", "1"),
    "maturation": ((MASS, SQUARE), "phase + mass + mass^2", "mass:phase"),
    "reproduction": ((MASS, SQUARE, SPLINE), "phase + mass", "spline(mass) + mass:phase"),
    "growth": ((MASS, SQUARE, SPLINE), "phase + spline(mass):phase", "1"),
    "fecundity": ((), "phase", "1"),
    "recruit_mass": ((MASS, SQUARE, SPLINE), "phase", "spline(mass) + mass:phase"),
}
RESPONSES = tuple(_RESPONSES)
MULTISTATE = ("recapture", "maturation", "survival")
IMMIGRATION = "immigration"
"""Its session effect and its one formula, if it has one, act on both stages."""
EFFORT = "log_effort"
"""This is a variable of recapture alone, where the effort varied."""


@dataclass(frozen=True)
class Plan:
    """A plan says how one response's model is chosen.

    Attributes:
        candidates: the formulas to choose from; the search begins with the first.
        scope: the terms that a stepwise search may add, or None for no such search.
        given: the user wrote the candidates, so no other model may take their place.
        keep: the search may add to the first candidate, but not take its terms away.
    """

    candidates: tuple[Formula, ...]
    scope: Formula | None = None
    given: bool = False
    keep: bool = False

    @property
    def variables(self) -> frozenset[str]:
        formulas = [*self.candidates, *([self.scope] if self.scope else [])]
        return frozenset().union(*(formula.variables for formula in formulas))


def allowed_variables(response: str, session_variables: Sequence[str], by_mass: bool) -> list[str]:
    """Return the variables that a response may depend on.

    `by_mass` says whether recapture may depend on mass.
    """
    usable = (name for name in session_variables if name != EFFORT or response == "recapture")
    masses = (MASS, SQUARE) if response == "recapture" and by_mass else ()
    return [*(() if response == IMMIGRATION else _RESPONSES[response][0]), *masses, *usable]


def immigration_formula(
    settings: ModelSettings, session_variables: Sequence[str], categories: Collection[str]
) -> Formula | None:
    if (text := settings.formulas.immigration) is None:
        return None
    if settings.recruitment != "joint" or settings.immigrants is False:
        raise InputError(
            "model.formulas.immigration is set, but this model has no immigrants. Remove it, or "
            'set model.recruitment to "joint" and model.immigrants to "auto".'
        )
    allowed = allowed_variables(IMMIGRATION, [v for v in session_variables if v != BREAK], False)
    return _with_margins(parse_formula(text, allowed, "model.formulas.immigration"), categories)


def _with_margins(formula: Formula, categories: Collection[str]) -> Formula:
    """`mass:site` spans `mass` as well, just as `mass:phase` does."""
    terms = set(formula.terms)
    for name in categories:
        terms |= {term - {name} for term in terms}
    return Formula.of(terms)


def _refuse_unused_formulas(settings: ModelSettings) -> None:
    estimator = settings.recruitment
    if settings.formulas.recruit_mass is not None and estimator != "window":
        raise InputError(
            f"model.formulas.recruit_mass is set, but the {estimator} estimator gives one recruit "
            'mass per phase and takes no formula. Remove it, or set model.recruitment to "window".'
        )
    if settings.formulas.fecundity is not None and estimator != "joint":
        raise InputError(
            f"model.formulas.fecundity is set, but the {estimator} estimator gives one F per phase "
            'and takes no formula. Remove it, or set model.recruitment to "joint".'
        )


def plan_models(
    settings: ModelSettings,
    session_variables: Sequence[str],
    categories: Collection[str] = (),
    *,
    additive_recapture: bool = False,
    recapture_by_mass: bool = False,
    hidden_stage: bool = False,
    breaks: Mapping[str, Formula] | None = None,
    phases_last_years: bool = False,
    of_groups: Collection[str] = (),
    of_young: Collection[str] = (),
) -> dict[str, Plan]:
    """Return the plan of each response that these settings can fit.

    Args:
        categories: those of the variables that have levels.
        additive_recapture: its starting model has no interaction of stage and phase.
        recapture_by_mass: it may depend on mass, and its starting model does.
        hidden_stage: reproduction is then part of the likelihood, which takes no splines.
        breaks: by response, the terms that give the breaks in trapping a rate of their own. They
            are part of every formula, the user's too.
        phases_last_years: the seasons can then differ between phases in their survival.
        of_groups: the variables that tell groups apart. The search tries them in every rate.
        of_young: those among whose levels the young are shared out. They are part of every formula
            of fecundity, the user's too.
    """
    plans = {}
    _refuse_unused_formulas(settings)
    for response, (_, start, more) in _RESPONSES.items():
        if response == "recapture":
            start = "stage + phase" if additive_recapture else start
            start += " + mass:stage" if recapture_by_mass else ""
        if response == "reproduction" and hidden_stage:
            more = "mass:phase"
        allowed = allowed_variables(response, session_variables, recapture_by_mass)
        place = f"model.formulas.{response}"
        given = getattr(settings.formulas, response)
        of_breaks = (breaks or {}).get(response)
        needed = of_young if response == "fecundity" else ()
        if given is None:
            start += "".join(f" + {name}" for name in needed)
            more += "".join(f" + {name}" for name in of_groups)
            if "season" in session_variables and response != "recruit_mass":
                start += " + season" if settings.season_term is True else ""
                more += " + season" if settings.season_term == "auto" else ""
                if phases_last_years and response == "survival" and settings.season_term:
                    more += " + season:phase"
            if of_breaks is not None:
                start += f" + {of_breaks}"
                more += f" + {BREAK}:stage" if response == "survival" else ""
            if EFFORT in allowed:
                more += f" + {EFFORT}"
                start += f" + {EFFORT}" if settings.selection == "none" else ""
            search, keep = settings.selection == "aicc", settings.weak_terms == "keep"
            scope = parse_formula(f"{start} + {more}", allowed) if search else None
            plans[response] = Plan((parse_formula(start, allowed),), scope, keep=keep)
            continue
        texts = [given] if isinstance(given, str) else given
        if not texts:
            raise InputError(f"{place} is an empty list. Give at least one formula, or remove it.")
        parsed = (parse_formula(text, allowed, place) for text in texts)
        if of_breaks is not None:
            parsed = (formula.adding(BREAK) for formula in parsed)
        parsed = (Formula.of([*f.terms, *(frozenset({name}) for name in needed)]) for f in parsed)
        formulas = dict.fromkeys(_with_margins(formula, categories) for formula in parsed)
        plans[response] = Plan(tuple(formulas), given=True)
    return plans
