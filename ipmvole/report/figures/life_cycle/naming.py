"""What figures call the rates and the trait of a life cycle that may not be the article's."""

from collections.abc import Iterable

from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.wording import RATES


def are_the_articles(terms: Iterable[str]) -> bool:
    """Whether the rates are the article's. In another set, G may well stand for germination."""
    return {term for term in terms if ":" not in term} | {"M"} == set(RATES)


def trait_of(subject: Subject | None, *, voles: bool) -> Subject:
    """The trait of a declared life cycle is a size without a unit, unless it was named."""
    subject = subject or Subject()
    return subject if voles or subject != Subject() else Subject("size", "")
