"""A figure as a pair of files, drawn without pyplot."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context, rcParams, style
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends import backend_pdf  # noqa: F401  Once, and not in each worker.
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


@contextmanager
def default_style() -> Iterator[None]:
    """Set a user's matplotlibrc aside, except for the kind of font that a journal may prescribe."""
    # At 200 dots an inch, fitting letters to the pixels takes time and makes them no clearer.
    own = {"pdf.fonttype": rcParams["pdf.fonttype"], "text.hinting": "no_hinting"}
    with style.context(["default", own]):
        yield


def save_plot(stem: Path, plot: Callable[..., object], keyword: str = "axes") -> None:
    """Give `plot` an empty figure by that keyword, and write `stem`.png and `stem`.pdf."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as a warning for each.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(dpi=200)
        # With a canvas of its own, the layout and the PNG share their measurements of text.
        FigureCanvasAgg(figure)
        plot(**{keyword: figure})
        every = [axis for ax in figure.axes if ax.axison for axis in (ax.xaxis, ax.yaxis)]
        _lay_out(figure, every)
        figure.savefig(f"{stem}.png", dpi=200, pil_kwargs={"compress_level": 3})
        for axis in every:
            _fix_label(axis)
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def _lay_out(figure: Figure, every: list[XAxis | YAxis]) -> None:
    """Once, where saving would do it for each file and draw each twice."""
    unlabelled = [axis for axis in every if not axis.get_label_text()]
    for axis in unlabelled:
        # Or else every pass would measure the ticks again, to place a label that is empty.
        axis.set_label_coords(0.5, 0.5)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    for axis in unlabelled:
        _fix_label(axis)


def _fix_label(axis: XAxis | YAxis) -> None:
    """Leave it where it is, so that drawing need not measure the ticks to place it."""
    to_panel = axis.label.get_transform() - axis.axes.transAxes
    axis.set_label_coords(*to_panel.transform(axis.label.get_position()))
    if not axis.get_offset_text().get_text():
        for tick in axis.majorTicks:
            tick.label1.set_in_layout(False)
