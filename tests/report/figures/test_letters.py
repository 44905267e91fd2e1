"""Letters that the usual font lacks are drawn in another, or else get a warning."""

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from typer.testing import CliRunner

from ipmvole.cli import app
from ipmvole.report.figures.saving import save_plot

LABEL = "田鼠"


@pytest.fixture
def installed(monkeypatch):
    """The paths of the fonts that this machine has beside matplotlib's DejaVu: at first none."""
    paths, manager = [], font_manager.fontManager
    monkeypatch.setattr(
        manager,
        "ttflist",
        [font for font in manager.ttflist if "DejaVu" in font.name or "Last" in font.name],
    )
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    return paths


def write_font(path):
    """A font that has a triangle for each letter of the label."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((400, 800)), pen.lineTo((800, 0)), pen.closePath()
    names, glyph, font = [".notdef", "triangle"], pen.glyph(), FontBuilder(1000)
    font.setupGlyphOrder(names)
    font.setupCharacterMap(dict.fromkeys(map(ord, LABEL), "triangle"))
    font.setupGlyf(dict.fromkeys(names, glyph))
    font.setupHorizontalMetrics(dict.fromkeys(names, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2(), font.setupPost(), font.save(path)
    return str(path)


@pytest.mark.filterwarnings("error")
def test_another_installed_font_supplies_the_letters(tmp_path, installed):
    installed.append(write_font(tmp_path / "triangles.ttf"))
    missing = save_plot(tmp_path / "a", lambda axes: axes.add_subplot().set_title(f"Vole {LABEL}"))
    assert b"Triangles" in (tmp_path / "a.pdf").read_bytes() and not missing


def test_letters_that_no_font_has_get_one_warning(tmp_path, installed):
    rows = "".join(f"{1990 + i},{5 + i % 4}\n" for i in range(12))
    (tmp_path / "a.csv").write_text(f"year,{LABEL}\n{rows}", encoding="utf-8")
    arguments = ["cycles", "describe", str(tmp_path / "a.csv"), "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, arguments).output.count("No installed font has") == 1
