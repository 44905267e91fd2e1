"""These errors, warnings and notes tell the user that something is wrong, or was assumed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class IpmvoleError(Exception):
    """Every error that is raised on purpose derives from this.

    Its message names the cause and a remedy.
    """


class InputError(IpmvoleError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class FitError(IpmvoleError):
    """The data do not support the model that was asked for."""


class IpmvoleWarning(UserWarning):
    """A result was produced, but should be read with care.

    Most warnings are also among a result's `notes`, as are the assumptions that were made. A note
    has a `level` ("warning" or "info"), a `topic` and a `message`. No topic is ever renamed, so a
    script may filter on them. Beside those of `notes.csv` that the manual explains, a warning may
    have one of these:

    - "abundance": the captures cannot support the fit. Do not report its numbers.
    - "simpler model": the usual model could not be supported, and a simpler one took its place.
    - "survival": the model of the entries would have bent survival, which is held at the estimate
      from the marked animals.
    - "hindcast": the model does not reproduce the counts, so λ cannot be relied on.
    - "counted growth": much of a counted change is unexplained. Report that part with the others.
    - "phases": none could be derived, so all steps make one; or the estimated numbers contradict
      them.
    - "robustness": a variant could not be fitted, or a conclusion did not hold in all of them.
    - "convergence": a fit did not settle, or has several optima. Take its rates as approximate.
    - "boundary": a rate is at 0 or 1, or undetermined, and a weak prior holds it. Do not interpret
      its contributions.
    - "model parts": a part that was asked for, or that the data seem to need, could not be
      identified. The results assume it away.
    - "overdispersion": the captures vary more than the settings allow for, so intervals are too
      narrow.
    - "reproduction": R was not recorded, so that F stands for R times F; or R was left
      uncalibrated, and is over 0.02 from the share seen reproductive.
    - "undefined": some combination of rates has no stable structure, or no adults.
    - "unseen mass": mass is carried forward, which is biased.
    - "season": a season has no captures or no transition, and is missing from the seasonal results.
    - "audit", "columns", "codes", "dates", "time", "sites", "tags", "masses", "stages", "selection"
      and "given phases": something in the records was doubtful. Run `ipmvole check`.
    """


# fmt: off
Topic = Literal[
    # Reading the records
    "audit", "codes", "columns", "counts", "covariates", "dates", "derived phases", "encoding",
    "given phases", "layout", "masses", "phases", "selection", "sex", "stages", "synthetic", "tags",
    "time", "effort", "files", "settings", "sites", "trait", "groups",
    # Fitting
    "boundary", "extrapolation", "growth", "mass distribution", "mean conditions", "missing mass",
    "model choice", "no phase term", "overdispersion", "realised growth", "recruitment",
    "reproduction", "season", "thin data", "transients", "trap response", "unseen mass",
    "breaks", "counted growth", "hindcast", "model parts", "abundance", "simpler model", "survival",
    "nights", "hidden stage", "robustness", "close calls",
    # IPMs and their analyses
    "convergence", "draws", "eviction", "interactions", "mesh", "projection", "switching",
    "undefined", "density", "intervals",
]
"""A topic says what a note is about. Users' scripts filter on it, so none is ever renamed."""
# fmt: on
UNSOUND: Topic = "abundance"
"""This is the topic of the warning that the captures cannot support a fit."""


@dataclass(frozen=True)
class Note:
    """A note travels with a result, and states an assumption ("info") or a caveat ("warning")."""

    level: Literal["info", "warning"]
    topic: Topic
    message: str


def notes_on(notes: Iterable[Note], *topics: Topic) -> list[Note]:
    return [note for note in notes if note.topic in topics]
