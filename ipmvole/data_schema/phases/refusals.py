"""Explain why a series of counts is given no phases."""

import numpy as np

from ipmvole._types import Array
from ipmvole.data_schema.settings.reading import PhaseSettings
from ipmvole.errors import FitError

MIN_SESSIONS = 12
_REMEDY = (
    'Set phases.source to "year", "season" or "site", or give each session a phase of your own in '
    'a "phase" column or a sessions file'
)


def require_sessions(sessions: int) -> None:
    if sessions < MIN_SESSIONS:
        raise FitError(
            f"The study is too short for four phases: it has {sessions} trapped sessions, and "
            f"finding increase, peak, decline and trough takes at least {MIN_SESSIONS}, over a "
            f"whole fluctuation. {_REMEDY}, or add more sessions."
        )


def is_noise(counts: Array, options: PhaseSettings) -> bool:
    """Say whether the counts neither follow one another nor swing far beyond chance.

    A long series of independent counts always has a few runs that would pass for peaks.
    """
    scores = 2 * (np.sqrt(counts) - np.sqrt(counts).mean())
    if scores.std() > options.noise:
        return False
    return bool(
        scores[1:] @ scores[:-1] <= min(0.4, options.noise / len(counts) ** 0.5) * (scores @ scores)
    )


def no_fluctuation(counts: Array, thresholds: str) -> FitError:
    """Make the error for counts without a peak. `thresholds` names the settings to lower."""
    return FitError(
        f"The numbers caught ({counts.min():.0f} to {counts.max():.0f} a session, median "
        f"{np.median(counts):.0f}) show no fluctuation with a clear peak, so there are no phases "
        f"to compare. {_REMEDY}. To accept smaller fluctuations, lower {thresholds}, and raise "
        "phases.dip."
    )
