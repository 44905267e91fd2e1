"""Parse and print formulas as sets of terms, and list the models one term away.

formulaic only parses here. It never evaluates, so a settings file cannot run code.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import NamedTuple

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from ipmvole.errors import InputError
from ipmvole.tables.text import name_key

MASS, SQUARE, SPLINE = "mass", "mass^2", "spline(mass)"
MASS_VARIABLES = (MASS, SQUARE, SPLINE)
FACTORS = ("stage", "phase", "season")
BREAK = "in_break"
"""This is the factor that tells the steps of a break in trapping from the others."""
DENSITY = "log_abundance"

MAX_TERMS = 300

Term = frozenset[str]

_SPELLINGS = {
    SQUARE: re.compile(r"I\(\s*mass\s*(\^|\*\*)\s*2\s*\)|\bmass(\s*(\^|\*\*)\s*2\b|²|2\b)"),
    SPLINE: re.compile(r"\b(s|spline)\(\s*mass\s*\)"),
}


_LAG = re.compile(r"`[^`]*`|\blag\(\s*(`[^`]*`|[^\s`,()]+)\s*,\s*(\d{1,4})\s*\)")
"""This is a lag, or else a name in backticks, within which nothing is a lag."""


class Lag(NamedTuple):
    """This is a variable as it was so many steps before. Its text is its name in formulas and
    tables.
    """

    variable: str
    steps: int

    @classmethod
    def of(cls, name: str) -> "Lag":
        """Read a lag from its text, which undoes `str`. Any other name is a lag of 0 steps."""
        match = re.fullmatch(r"lag\((.+), (\d+)\)", name)
        return cls(match[1], int(match[2])) if match else cls(name, 0)

    def __str__(self) -> str:
        return f"lag({self.variable}, {self.steps})" if self.steps else self.variable


@dataclass(frozen=True)
class Formula:
    """This is an intercept and a set of terms, each the product of its variables."""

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
        """Describe this model by the terms dropped from and added to `base`."""
        for variable in sorted(base.variables, key=_rank):
            if len(base.terms - self.terms) > 1 and self == base.dropping_all(variable):
                return f"without any {variable} term"
        less = [term_text(term) for term in base.ordered if term not in self.terms]
        more = [term_text(term) for term in self.ordered if term not in base.terms]
        parts = [("without", less), ("with", more)]
        return "; ".join(f"{word} {', '.join(terms)}" for word, terms in parts if terms)


BY_PHASE = Formula.of([frozenset({"phase"})])


def _margins(term: Term) -> set[Term]:
    """Return the terms that must be in a model before this one. mass^2:stage does not need
    mass:stage, because the starting model of survival has the first without the second.
    """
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
        name if Lag.of(name).variable.isidentifier() or name in MASS_VARIABLES else f"`{name}`"
        for name in in_order(term)
    )


def _most_terms(node: object) -> int:
    """Return how many terms an expression can expand to, without expanding it."""
    if not isinstance(node, ASTNode):
        return 1
    sizes = [_most_terms(argument) for argument in node.args]
    if node.operator.symbol == "*":
        return prod(size + 1 for size in sizes) - 1
    return prod(sizes) if node.operator.symbol == ":" else sum(sizes)


def _known(name: str, allowed: Collection[str]) -> str:
    """Reading turns a column such as "rain (mm)" into rain_mm, and "2 m" into x_2_m."""
    for key in (name_key(name), f"x{name_key(name)}"):
        if len(alike := [other for other in allowed if name_key(other) == key]) == 1:
            return alike[0]
    return name


def _lag(match: re.Match[str], variables: Collection[str]) -> Lag:
    name = match[1]
    return Lag(_known(name[1:-1], variables) if name[0] == "`" else name, int(match[2]))


def lags_in(text: str, variables: Collection[str]) -> set[Lag]:
    """Return the lags of these variables that a formula names."""
    lags = (_lag(match, variables) for match in _LAG.finditer(text) if match[1])
    return {lag for lag in lags if lag.variable in variables}


def names(text: str, variable: str) -> bool:
    """Say whether a formula names this variable, lagged or not."""
    return bool(re.search(rf"(?<!\w){re.escape(variable)}(?!\w)", _respelled(text, [variable])))


def _respelled(text: str, allowed: Collection[str]) -> str:
    """Return the text with one spelling for each function of mass, each lag, and each name in
    backticks.
    """
    variables = {Lag.of(name).variable for name in allowed}
    text = _LAG.sub(
        lambda match: (
            f"`{_lag(match, variables) if match[1] else _known(match[0][1:-1], allowed)}`"
        ),
        text,
    )
    pieces = re.split(r"(`[^`]*`)", text)
    for name, spelling in _SPELLINGS.items():
        pieces[::2] = [spelling.sub(f"`{name}`", piece) for piece in pieces[::2]]
    return "".join(pieces)


def parse_formula(text: str, allowed: Collection[str], place: str = "formula") -> Formula:
    """Read a right-hand side such as `stage*phase + mass^2`; `place` begins any error."""

    def refuse(problem: str) -> InputError:
        return InputError(
            f'{place}: "{text}" {problem}. Join these with +, : or *: {", ".join(allowed)}.'
        )

    quoted = _respelled(text.strip().removeprefix("~"), allowed)
    if re.search(r"\^|\*\*|[~|]", re.sub(r"`[^`]*`", "", quoted)):
        raise refuse("has a left-hand side, a random effect, or a power other than mass^2")
    try:
        if (size := _most_terms(DefaultFormulaParser().get_ast(quoted)) - 1) > MAX_TERMS:
            raise InputError(
                f'{place}: "{text}" expands to as many as {size:,} terms, and the limit is '
                f"{MAX_TERMS}. Join the names with +, and write only the interactions that you "
                "need, as a:b."
            )
        parsed = [{factor.expr for factor in term.factors} for term in formulaic.Formula(quoted)]
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise refuse("cannot be read as a formula") from error
    terms = [frozenset(term) for term in parsed if term != {"1"}]
    for term in terms:
        if any(name.startswith("lag(") for name in term.difference(allowed)):
            raise refuse(
                "has a lag that is not of the form lag(rain, 2), with a numeric covariate and a "
                "whole number of steps"
            )
        if unknown := sorted(term.difference(allowed)):
            raise refuse(f'names "{unknown[0]}", which this response cannot depend on')
        if len(term.intersection(MASS_VARIABLES)) > 1:
            raise refuse("multiplies mass by mass; write mass^2")
        if SPLINE in term and (len(term) > 2 or not term <= {SPLINE, *FACTORS}):
            raise refuse("crosses the spline with something other than one factor")
    if {"1"} not in parsed and not any(term.issubset(FACTORS) for term in terms):
        raise refuse("has no intercept")
    return Formula.of(terms)


def has_spline(text: str) -> bool:
    return bool(_SPELLINGS[SPLINE].search(text))
