import base64
import re
from dataclasses import replace

import pytest

from ipmvole import fit
from ipmvole.errors import Note
from ipmvole.pipeline import analyse
from ipmvole.report.figures.files import drawing_figures
from ipmvole.report.html.page import draft_report, write_report
from ipmvole.report.text.methods import methods, references
from tests.report.pages import Page

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@pytest.fixture
def figures(results, tmp_path, undrawn):
    folder = tmp_path / "figures"
    with drawing_figures(results, folder):
        return folder


@pytest.fixture
def page_of(figures, tmp_path):
    def write(results):
        write_report(draft_report(results), figures, tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    return write


def test_the_page_holds_every_figure_and_needs_no_other_file(results, figures, page_of):
    page = page_of(results)
    sources = page.attributes("src")
    embedded = {base64.b64decode(text.removeprefix("data:image/png;base64,")) for text in sources}
    assert embedded == {path.read_bytes() for path in figures.glob("*.png")}
    assert len(page.attributes("alt")) == len(sources) == 14
    assert {link.removeprefix("#") for link in page.attributes("href")} == {*page.attributes("id")}
    assert not {"script", "link"} & set(page.tags)
    assert not re.search(r"\b(nan|None|NaT|inf)\b", page.text)


def test_only_a_warning_that_can_overturn_the_answer_comes_before_it(results, page_of):
    notes = (Note("warning", "growth", "Lesser."), Note("warning", "boundary", "Greater."))
    notes += (Note("warning", "hindcast", "Greatest."),)
    text = page_of(replace(results, notes=notes)).text
    landmarks = ["synthetic data", "Greatest.", "Greater.", "Counted growth", "λ rises"]
    landmarks += ["What each vital rate", "Lesser.", "Run through the study", "adults averaged"]
    landmarks += ["Spectral period", "The seven vital rates", "The kernel", "Parts of the likel"]
    landmarks += ["Survival (n =", "Goodness of fit", "Captures analysed", "van Benthem et al."]
    places = [text.index(landmark) for landmark in landmarks]
    assert places == sorted(places)


def test_the_numbers_are_those_of_the_results(results, page_of):
    page = page_of(results)
    for row in results.phases.to_dict("records"):
        cells = "{phase} {lambda:.2f} {lambda_low:.2f} to {lambda_high:.2f} {realised_growth:.2f}"
        assert cells.format(**row) in page.text
    bars = results.transitions.ltre.table.query("after == 'decline' and response == 'lambda'")
    cells = [
        f"{row.contribution:+.3f} {row.low:+.3f} to {row.high:+.3f}"
        for row in bars.query("function == 'Sa'").itertuples()
    ]
    assert f"Sa {' '.join(cells)}" in page.text
    assert "40 draws (seed 1)" in page.text and "40 draws are too few" in page.text
    for detail in (*results.model.formulas.values(), *results.model.sources.values()):
        assert detail in page.text


def test_without_draws_the_page_says_that_there_are_no_intervals(results, page_of):
    text = page_of(analyse(results.study, draws=0, seed=1, jobs=1)).text
    assert text.index("There are no intervals") < text.index("λ rises")
    assert "told from zero" not in text and "No intervals were computed." in text


def test_terms_dropped_by_selection_are_named_after_the_findings(results, page_of):
    dropped = Note("info", "model choice", "Model selection dropped mass from survival.")
    text = page_of(replace(results, notes=(dropped,))).text
    assert text.index("λ rises") < text.index("Model selection dropped") < text.index("Run through")


def test_the_methods_and_cautions_follow_the_settings(results):
    settings = {"unseen_mass": "carry", "recruitment": "window", "start": "raw"}
    settings["reproduction_mean"] = "calibrated"
    formulas = {"maturation": "mass"}
    model = fit(results.study, draws=0, selection="none", formulas=formulas, **settings)
    other = replace(results, model=model)
    usual, changed = (" ".join(methods(each)) for each in (results, other))
    for phrase in ("summing over", "all juvenile entries", "by AICc", "population, corrected"):
        assert phrase in usual and phrase not in changed
    for phrase in ("carrying the last", "15-25 g, times 1.5", "No models were", "were shifted"):
        assert phrase in changed and phrase not in usual
    for reference in references(results):
        author, year = reference.split(",")[0], re.search(r"\d{4}", reference)[0]
        assert re.search(rf"{author}\D*{year}", usual)


def test_the_methods_name_the_parts_that_were_kept_and_no_others(results):
    model = fit(results.study, draws=0, selection="none", transients=True, growth_variance="mass")
    usual, changed = (" ".join(methods(replace(results, model=m))) for m in (results.model, model))
    for phrase in ("could be visitors", "variance that depends on mass"):
        assert phrase in changed and phrase not in usual
    assert "hidden classes" not in changed and "Laplace" not in changed


def test_the_shares_lead_only_where_the_phases_explain_little(results, page_of):
    def leads(**changes):
        text = page_of(replace(results, **changes)).text
        assert text.count("Between years,") == 1
        return text.index("Between years,") < text.index("Counted growth")

    found = results.transitions
    doubtful = found.counted.differences.assign(low=-1.0, high=1.0)
    assert not leads()
    assert leads(notes=(Note("warning", "phases", "They do not fit."),))
    assert leads(transitions=replace(found, counted=replace(found.counted, differences=doubtful)))
