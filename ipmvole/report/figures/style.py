"""This module sets the look that all figures share."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ipmvole.data_schema.study import CYCLE_PHASES, SEASONS
from ipmvole.ipm.life_cycle_model import LifeCycleModel

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#009E73", "#E69F00", "#D55E00", "#0072B2", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
# Yellow is faint on white, so it is used last.
_FOR_PHASES = (*PALETTE[:6], PALETTE[7], PALETTE[6])
_MARKERS = ("^", "o", "v", "s", "D", "P", "X", "*", "<", ">", "p", "h")


def _assign(labels: Iterable[str], usual: Iterable[str], marks: Iterable[str]) -> dict[str, str]:
    """The usual labels keep their own marks, and the others take those left over, in order."""
    labels, marks = list(labels), list(marks)
    own = {label: mark for label, mark in zip(usual, marks, strict=False) if label in labels}
    spare = [mark for mark in marks if mark not in own.values()]
    others = [label for label in labels if label not in own]
    return own | {label: spare[index % len(spare)] for index, label in enumerate(others)}


def phase_colours(phases: Iterable[str]) -> dict[str, str]:
    labels = list(dict.fromkeys(phases))
    if len(labels) <= len(_FOR_PHASES):
        return _assign(labels, CYCLE_PHASES, _FOR_PHASES)
    # No larger set of colours is safe for everyone, but a scale that brightens steadily is.
    labels.sort(key=lambda label: (*CYCLE_PHASES, label).index(label))
    shades = colormaps["viridis"](np.linspace(0, 0.92, len(labels)))
    return dict(zip(labels, map(to_hex, shades), strict=True))


def model_colours(model: LifeCycleModel) -> dict[str, str]:
    """Return the study's colours, which a model that lacks some phases (a season's, say) keeps."""
    observed = [] if model.sessions is None else model.sessions["phase"].dropna().tolist()
    colours = phase_colours([*observed, *model.rates])
    return {phase: colours[phase] for phase in model.rates}


def season_markers(seasons: Iterable[str]) -> dict[str, str]:
    return _assign(dict.fromkeys(seasons), SEASONS, _MARKERS)
