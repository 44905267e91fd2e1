"""Sort the cautions into those that a reader needs before the answer, and those that can wait."""

from collections.abc import Iterable

from ipmvole.errors import UNSOUND, Note, Topic, notes_on
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.report.run_results import Results

SYNTHETIC = "These are synthetic data. The results describe no real population."

_DECISIVE: tuple[Topic, ...] = (
    UNSOUND,
    "phases",
    "simpler model",
    "hindcast",
    "counted growth",
    "convergence",
    "boundary",
    "breaks",
    "unseen mass",
)
"""A warning on one of these can overturn the answer. The rest bear on λ, or on a detail."""
# Warnings that bear on the estimates come first, then those that bear on their intervals.
_ORDER: tuple[Topic, ...] = (
    *_DECISIVE,
    "survival",
    "undefined",
    "realised growth",
    "thin data",
    "recruitment",
)


def warnings_in(notes: Iterable[Note]) -> list[Note]:
    return sorted(
        (note for note in notes if note.level == "warning"),
        key=lambda note: (*_ORDER, note.topic).index(note.topic),
    )


def decisive(results: Results) -> list[Note]:
    found = notes_on(warnings_in(results.notes), *_DECISIVE) + few_draws_notes(results.draws)
    if not results.draws:
        message = (
            "There are no intervals, because no draws were made, so any of these differences "
            "could be chance. Run again without --draws 0 before relying on them."
        )
        found.append(Note("info", "draws", message))
    return found


def lesser(results: Results) -> list[Note]:
    """Return the other warnings, then facts of the method that limit what the findings mean."""
    first, limits = (
        decisive(results),
        notes_on(results.notes, "derived phases", "close calls", "model choice", "masses"),
    )
    return [n for n in dict.fromkeys([*warnings_in(results.notes), *limits]) if n not in first]
