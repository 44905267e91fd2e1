"""A figure as a pair of files, drawn without pyplot."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context, rcParams, style
from matplotlib.figure import Figure


@contextmanager
def default_style() -> Iterator[None]:
    """Set a user's matplotlibrc aside, except for the kind of font that a journal may prescribe."""
    with style.context(["default", {"pdf.fonttype": rcParams["pdf.fonttype"]}]):
        yield


def save_plot(stem: Path, plot: Callable[..., object], keyword: str = "axes") -> None:
    """Give `plot` an empty figure by that keyword, and write `stem`.png and `stem`.pdf."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as a warning for each.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(dpi=200)
        plot(**{keyword: figure})
        _settle(figure)
        figure.savefig(f"{stem}.png", dpi=200)
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def _settle(figure: Figure) -> None:
    """Lay the figure out once, where saving would do it for each file and draw each twice."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if not axis.get_label_text():
            # Or else every pass would measure the ticks again, to place a label that is empty.
            axis.set_label_coords(0.5, 0.5)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
