"""Formulas as sets of terms: parsing, printing, and the models one step away.

formulaic only parses here. It never evaluates, so a settings file cannot run code.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations

import formulaic
from formulaic.errors import FormulaicError

from ipmvole.errors import InputError

MASS, SQUARE, SPLINE = "mass", "mass^2", "spline(mass)"
MASS_VARIABLES = (MASS, SQUARE, SPLINE)
FACTORS = ("stage", "phase", "season")

Term = frozenset[str]

_SPELLINGS = {
    SQUARE: re.compile(r"I\(\s*mass\s*(\^|\*\*)\s*2\s*\)|\bmass(\s*(\^|\*\*)\s*2\b|²|2\b)"),
    SPLINE: re.compile(r"\b(s|spline)\(\s*mass\s*\)"),
}


@dataclass(frozen=True)
class Formula:
    """An intercept and a set of terms, each the product of its variables."""

    terms: frozenset[Term]

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Formula":
        """Add the terms that these imply, which changes how a model is coded but not the model.

        `mass:phase` spans `mass` as well, and a spline spans its straight line.
        """
        given = set(terms)
        given |= {term - {SPLINE} | {MASS} for term in given if SPLINE in term}
        margins = {
            term - set(dropped)
            for term in given
            for count in range(len(FACTORS) + 1)
            for dropped in combinations(FACTORS, count)
        }
        return cls(frozenset(margins - {frozenset()}))

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*self.terms)

    @property
    def ordered(self) -> list[Term]:
        return sorted(self.terms, key=lambda term: (len(term), sorted(map(_rank, term))))

    def __str__(self) -> str:
        return " + ".join(map(term_text, self.ordered)) or "1"

    def adding(self, *variables: str) -> "Formula":
        return Formula.of({*self.terms, frozenset(variables)})

    def dropping_all(self, variable: str) -> "Formula":
        gone = set(MASS_VARIABLES) if variable == MASS else {variable}
        return Formula(frozenset(term for term in self.terms if not term & gone))

    def one_term_less(self) -> list["Formula"]:
        needed = {margin for term in self.terms for margin in _margins(term)}
        return [Formula(self.terms - {term}) for term in self.ordered if term not in needed]

    def one_term_more(self, scope: "Formula") -> list["Formula"]:
        return [
            Formula(self.terms | {term})
            for term in scope.ordered
            if term not in self.terms and _margins(term) <= self.terms
        ]

    def change_from(self, base: "Formula") -> str:
        """This model as terms dropped from and added to `base`."""
        for variable in sorted(base.variables, key=_rank):
            if len(base.terms - self.terms) > 1 and self == base.dropping_all(variable):
                return f"without any {variable} term"
        less = [term_text(term) for term in base.ordered if term not in self.terms]
        more = [term_text(term) for term in self.ordered if term not in base.terms]
        parts = [("without", less), ("with", more)]
        return "; ".join(f"{word} {', '.join(terms)}" for word, terms in parts if terms)


def _margins(term: Term) -> set[Term]:
    """The terms that must be in a model before this one. mass^2:stage does not need mass:stage,
    because the starting model of survival has the first without the second."""
    margins = {term - {variable} for variable in term} - {frozenset()}
    if SPLINE in term or term == {SQUARE}:
        margins.add(term - {SPLINE, SQUARE} | {MASS})
    return margins


def _rank(variable: str) -> tuple[int, str]:
    known = (*FACTORS, *MASS_VARIABLES)
    return (known.index(variable) if variable in known else len(known), variable)


def in_order(term: Term) -> list[str]:
    return sorted(term, key=lambda variable: (variable in FACTORS, _rank(variable)))


def term_text(term: Term) -> str:
    return ":".join(
        name if name.isidentifier() or name in MASS_VARIABLES else f"`{name}`"
        for name in in_order(term)
    )


def parse_formula(text: str, allowed: Collection[str], place: str = "formula") -> Formula:
    """Read a right-hand side such as `stage*phase + mass^2`; `place` begins any error."""

    def refuse(problem: str) -> InputError:
        return InputError(
            f'{place}: "{text}" {problem}. Join these with +, : or *: {", ".join(allowed)}.'
        )

    quoted = text.strip().removeprefix("~")
    for name, spelling in _SPELLINGS.items():
        quoted = spelling.sub(f"`{name}`", quoted)
    if re.search(r"\^|\*\*|[~|]", re.sub(r"`[^`]*`", "", quoted)):
        raise refuse("has a left-hand side, a random effect, or a power other than mass^2")
    try:
        parsed = [{factor.expr for factor in term.factors} for term in formulaic.Formula(quoted)]
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise refuse("cannot be read as a formula") from error
    terms = [frozenset(term) for term in parsed if term != {"1"}]
    for term in terms:
        if unknown := sorted(term.difference(allowed)):
            raise refuse(f'names "{unknown[0]}", which this response cannot depend on')
        if len(term.intersection(MASS_VARIABLES)) > 1:
            raise refuse("multiplies mass by mass; write mass^2")
        if SPLINE in term and (len(term) > 2 or not term <= {SPLINE, *FACTORS}):
            raise refuse("crosses the spline with something other than one factor")
    if {"1"} not in parsed and not any(term.issubset(FACTORS) for term in terms):
        raise refuse("has no intercept")
    return Formula.of(terms)
