"""How ipmvole tells its user that something is wrong, or was assumed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class IpmvoleError(Exception):
    """Base of every error raised on purpose. The message names the cause and a remedy."""


class InputError(IpmvoleError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class FitError(IpmvoleError):
    """The data do not support the model that was asked for."""


class IpmvoleWarning(UserWarning):
    """A result was produced, but should be read with care."""


# fmt: off
Topic = Literal[
    # Reading the records
    "audit", "codes", "columns", "counts", "covariates", "dates", "derived phases", "encoding",
    "given phases", "layout", "masses", "phases", "selection", "sex", "stages", "synthetic", "tags",
    "time", "effort", "files", "settings", "sites", "trait",
    # Fitting
    "boundary", "extrapolation", "growth", "mass distribution", "mean conditions", "missing mass",
    "model choice", "no phase term", "overdispersion", "realised growth", "recruitment",
    "reproduction", "season", "thin data", "transients", "trap response", "unseen mass",
    "breaks", "counted growth", "hindcast", "model parts",
    # IPMs and their analyses
    "convergence", "draws", "eviction", "interactions", "mesh", "projection", "switching",
    "undefined", "density", "intervals",
]
"""What a note is about. Users' scripts filter on these words, so none is ever renamed."""
# fmt: on


@dataclass(frozen=True)
class Note:
    """A remark that travels with a result: an assumption ("info") or a caveat ("warning")."""

    level: Literal["info", "warning"]
    topic: Topic
    message: str


def notes_on(notes: Iterable[Note], *topics: Topic) -> list[Note]:
    return [note for note in notes if note.topic in topics]
