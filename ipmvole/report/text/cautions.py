"""What a reader must know before the findings."""

from collections.abc import Iterable

from ipmvole.errors import Note, Topic, notes_on
from ipmvole.report.run_results import Results

SYNTHETIC = "These are synthetic data. The results describe no real population."

# Warnings that bear on the estimates come first, then those that bear on their intervals.
_FIRST_TOPICS: tuple[Topic, ...] = (
    "undefined",
    "boundary",
    "realised growth",
    "thin data",
    "recruitment",
)


def warnings_in(notes: Iterable[Note]) -> list[Note]:
    return sorted(
        (note for note in notes if note.level == "warning"),
        key=lambda note: (*_FIRST_TOPICS, note.topic).index(note.topic),
    )


def cautions(results: Results) -> list[str]:
    """Facts of the method, and not faults of the data, that limit what the findings mean."""
    found = []
    if not results.ltre.draws:
        found.append(
            "There are no intervals, because no draws were made, so any of these differences "
            "could be chance. Run again without --draws 0 before relying on them."
        )
    return found + [
        note.message for note in notes_on(results.notes, "derived phases", "model choice")
    ]
