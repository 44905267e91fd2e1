"""The words and figures of studies that are not of grams, one site and the whole year."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from ipmvole import plot_phases, read_study
from ipmvole.cli.analysis import _summarise
from ipmvole.perturbation.subject import Subject
from ipmvole.pipeline import analyse
from ipmvole.report.figures import files
from ipmvole.report.html.page import draft_report, write_report
from ipmvole.report.text.methods import methods
from ipmvole.report.text.tables import phase_table
from ipmvole.synthetic.sites import over_sites
from tests.report.pages import Page
from tests.report.studies import small

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
MONTHS = "April to October"


@pytest.fixture(scope="module")
def fish():
    """Synthetic lengths in mm, without stages, from two sites that are trapped in summer."""
    captures, _ = over_sites(small(), 2, shut=0)
    captures = captures[pd.to_datetime(captures["date"]).dt.month.between(4, 10)]
    captures = captures.assign(length=3 * captures["mass"], id=captures["id"].astype(object))
    captures.loc[captures["length"] < 72, "id"] = None
    config = {
        "columns": {"mass": "length"},
        "trait": {"name": "length", "unit": "mm", "adult_from": 90},
        "phases": {"source": "site"},
        "model": {"selection": "none", "mesh_cells": 40, "synthetic": True},
    }
    config["model"]["growth_variance"] = "mass"
    study = read_study(captures[["id", "date", "site", "length"]], config=config)
    return analyse(study, draws=4, seed=1, jobs=1)


@pytest.fixture(scope="module")
def shown(fish, tmp_path_factory):
    """The text of each figure, and of the page without the settings that it ends with."""
    folder, texts = tmp_path_factory.mktemp("fish"), {}

    def read(stem, plot):
        plot(axes=(figure := Figure()))
        texts[stem.name] = " ".join(" ".join(t.get_text() for t in figure.findobj(Text)).split())
        stem.with_suffix(".png").write_text(stem.name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "save_plot", read)
        with files.drawing_figures(fish, folder):
            draft = draft_report(fish)
    write_report(draft, folder, folder / "report.html")
    page = Page(folder / "report.html")
    return texts | {
        "page": " ".join([page.text.rpartition("Settings")[0], *page.attributes("alt")])
    }


def test_a_study_of_length_never_speaks_of_mass_or_grams(fish, shown, capsys, tmp_path):
    _summarise(fish, tmp_path)
    summary = capsys.readouterr().out.rpartition("Open ")[0]
    # Settings such as audit.mass_jump keep their names.
    wrong = r"(?i).{0,40}(?:(?<![\w.])mass(?:es)?\b|adult_mass|[ (](?-i:g)\b|\bgram|weighed|heav)"
    for place, text in (shown | {"summary": summary}).items():
        assert not re.findall(wrong, text), place
    assert "Stable adult length (mm)" in summary
    for figure in ("vital_rates", "phases", "diagnostics", "mass_distributions"):
        assert "Length (mm)" in shown[figure]
    assert "Change per step (mm)" in shown["mass_change"]


def test_there_is_no_maturation_rate_where_size_defines_stage(shown):
    assert "six separate effects describe all 64 combinations" in shown["page"]
    for place, text in shown.items():
        assert not re.search(r"\bM\b(?! is not fitted|\. [R(&])", text), place


def test_part_of_the_year_and_untagged_young_go_with_the_rates(fish, shown):
    assert f"λ for {MONTHS} is" in shown["page"]
    assert f"Trapping covered only {MONTHS}" in shown["page"]
    for figure in ("contributions", "counted_growth", "vital_rates", "kernels"):
        assert MONTHS in shown[figure]
        assert "F rests on the recapture of animals of 72 mm and more" in shown[figure]
    assert MONTHS in repr(fish.transitions.ltre).splitlines()[0]


def test_sites_as_treatments_are_compared_and_do_not_rise_or_fall(shown):
    assert re.search(r'"site \d" compared with "site \d"', shown["page"])
    assert not re.search(r"\b(rose|fell|rises|falls|goes|went) from", shown["page"])


def test_a_model_whose_sites_differ_in_phase_gets_a_line_for_each(fish):
    numbers, _ = plot_phases(fish.model, axes=Figure())
    lines = [line.get_ydata() for line in numbers.lines if line.get_linestyle() == "-"]
    assert len(lines) == 2
    steps = fish.model.sessions
    np.testing.assert_allclose(sum(lines), steps["abundance"].where(steps["trapped"]))


def test_shut_sites_do_not_show_as_a_fluctuation():
    captures, calendar = over_sites(small(), 4, shut=0.4)
    study = read_study(captures, sessions=calendar)
    whole = read_study(small().captures, sessions=small().sessions).sessions["caught"]
    numbers, _ = plot_phases(study, axes=Figure())
    drawn = pd.Series(numbers.lines[0].get_ydata())
    assert "corrected for sites" in numbers.get_title("left")
    assert 1 - whole.corr(drawn) < (1 - whole.corr(study.sessions["caught"])) / 2


@pytest.mark.parametrize(
    ("size", "text"), [(35.24, "35.2"), (0.03524, "0.0352"), (-3.346, "-3.35"), (1494.2, "1,494.2")]
)
def test_sizes_keep_three_figures_in_any_unit(size, text):
    ends = ("", "_low", "_high")
    row = {name + end: size for name in ("lambda", "adult_mass") for end in ends}
    table = phase_table(pd.DataFrame([row]), Subject("log mass", ""))
    assert (table.headers[-1], table.rows[0][-1].text) == ("Stable adult log mass", text)


def test_the_methods_say_that_the_variance_of_growth_follows_length(fish):
    assert "a variance that depends on length" in methods(fish)[0]
