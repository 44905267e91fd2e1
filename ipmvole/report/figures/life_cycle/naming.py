"""This module names, for figures, the rates of a life cycle that may not be the article's."""

from collections.abc import Iterable

from ipmvole.report.text.wording import RATES


def are_the_articles(terms: Iterable[str]) -> bool:
    """Say whether the rates are the article's. In another set, G may well stand for germination."""
    return {term for term in terms if ":" not in term} | {"M"} == set(RATES)
