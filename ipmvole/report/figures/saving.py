"""This module saves a figure as a pair of files, drawn without pyplot."""

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from matplotlib import font_manager, rc_context, rcParams, style
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends import backend_pdf  # noqa: F401  Once, and not in each worker.
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ipmvole.errors import IpmvoleWarning
from ipmvole.messages import quoted

_MISSING_LETTER = re.compile(r"Glyph (\d+) .*missing from")


@contextmanager
def default_style() -> Iterator[None]:
    """Set a user's matplotlibrc aside, except for the kind of font that a journal may prescribe."""
    # At 200 dots an inch, fitting letters to the pixels takes time and makes them no clearer.
    own = {"pdf.fonttype": rcParams["pdf.fonttype"], "text.hinting": "no_hinting"}
    with style.context(["default", own]):
        yield


def save_plot(stem: Path, plot: Callable[..., object], keyword: str = "axes") -> str:
    """Give `plot` an empty figure by that keyword, and write `stem`.png and `stem`.pdf.

    Letters that the usual font lacks are taken from other installed fonts. Those that no font has
    are returned, for `warn_of_boxes`.
    """
    stem.parent.mkdir(parents=True, exist_ok=True)
    with _noting_missing_letters() as missing:
        _save(stem, plot, keyword)
    if families := _fonts_with(missing):
        families = [*rcParams["font.family"], *families]
        with rc_context({"font.family": families}), _noting_missing_letters() as missing:
            _save(stem, plot, keyword)
    return "".join(sorted(missing))


def warn_of_boxes(missing: Iterable[str | None]) -> None:
    """Give one warning for all the letters that `save_plot` could not draw in some figures."""
    if letters := "".join(sorted(set("".join(filter(None, missing))))):
        warnings.warn(
            f"No installed font has the letters {quoted(letters)}, so the figures show them as "
            "boxes. Install a font that has them, such as one of the Noto family, and run again.",
            IpmvoleWarning,
            stacklevel=2,
        )


@contextmanager
def _noting_missing_letters() -> Iterator[set[str]]:
    """Collect the letters that matplotlib warns of, and pass its other warnings on."""
    missing: set[str] = set()
    # A fallback font often comes in one weight only, and matplotlib would log each use of it.
    logger = logging.getLogger(font_manager.__name__)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.filterwarnings("always", _MISSING_LETTER.pattern)
            warnings.filterwarnings("ignore", "Matplotlib currently does not support .* natively")
            yield missing
    finally:
        logger.setLevel(level)
    for each in raised:
        if found := _MISSING_LETTER.match(str(each.message)):
            missing.add(chr(int(found[1])))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _fonts_with(letters: set[str]) -> list[str]:
    """Name a few installed fonts that together have as many of these letters as any do."""
    if not letters:
        return []
    manager = font_manager.fontManager
    # matplotlib lists the fonts once, and so does not know of any that were installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    having: dict[str, set[str]] = {}
    for font in manager.ttflist:
        # The Last Resort fonts have a box for every letter.
        if font.name not in having and "lastresort" not in font.name.replace(" ", "").lower():
            with suppress(OSError, RuntimeError):
                face = font_manager.get_font(font.fname)
                having[font.name] = {x for x in letters if face.get_char_index(ord(x))}
    families = []
    for name in sorted(having, key=lambda name: (-len(having[name]), "Sans" not in name, name)):
        if having[name] & letters:
            families.append(name)
            letters = letters - having[name]
    return families


def _save(stem: Path, plot: Callable[..., object], keyword: str) -> None:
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
    """Lay the figure out once, because saving would do it for each file and draw each twice."""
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
