import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import ipmvole
from ipmvole import InputError, Normal, ltre, read_study
from ipmvole.report.figures.style import PALETTE, model_colours, phase_colours
from tests.report.studies import HOSTILE, by_hand, rates, small, uncertain

PANELS = {
    "contributions": 6,
    "phases": 2,
    "vital_rates": 7,
    "kernels": 4,
    "diagnostics": 3,
    "mass_distributions": 4,
}
each_figure = pytest.mark.parametrize("name", PANELS)


def plot(name, results, axes):
    subject = results.transitions.ltre if name == "contributions" else results.model
    options = {"table": results.vital_rates} if name == "vital_rates" else {}
    return getattr(ipmvole, f"plot_{name}")(subject, axes=axes, **options)


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text)).replace("\n", " ")


def assert_nothing_is_cut_off(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=100)
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= width and drawn.y1 <= height


@each_figure
def test_a_new_figure_fits_its_page_and_says_that_it_is_synthetic(name, results):
    figure = Figure()
    assert plot(name, results, figure).size == PANELS[name]
    assert "Synthetic data" in words(figure)
    assert_nothing_is_cut_off(figure)


@each_figure
def test_given_axes_are_drawn_on_and_returned(name, results):
    figure, before = Figure(), dict(rcParams)
    given = figure.subplots(PANELS[name])
    assert list(plot(name, results, given).flat) == list(given)
    assert all(ax.has_data() for ax in given) and "Synthetic data" in words(figure)
    assert dict(rcParams) == before and not pyplot.get_fignums()


def test_without_axes_the_figure_is_pyplots():
    axes = ipmvole.plot_contributions(ltre(by_hand(["a", "b"])))
    try:
        assert axes[0, 0].figure is pyplot.gcf()
        assert "Synthetic" not in words(pyplot.gcf())
    finally:
        pyplot.close("all")


def test_bars_and_lines_are_the_tables_numbers(results):
    axes = plot("contributions", results, Figure())
    panels = results.transitions.ltre.table.groupby(["after", "response", "horizon"])
    for row, response in enumerate(["lambda", "adult_mass"]):
        for ax, after in zip(axes[row], ["increase", "decline", "trough"], strict=True):
            assert ax.get_title(loc="left").endswith(f"→ {after}")
            black = [lines for lines in ax.collections if to_hex(lines.get_color()[0]) == "#000000"]
            for bars, lines, horizon in zip(ax.containers, black, ["asymptotic", "4"], strict=True):
                rows = panels.get_group((after, response, horizon))
                assert [label.get_text() for label in ax.get_xticklabels()] == [*rows["function"]]
                np.testing.assert_allclose(bars.datavalues, rows["contribution"])
                ends = np.array(lines.get_segments())[:, :, 1]
                np.testing.assert_allclose(ends, rows[["low", "high"]])
                assert ax.get_ylim()[0] < ends.min() and ends.max() < ax.get_ylim()[1]


def test_without_draws_there_are_no_lines_and_the_figure_says_so():
    figure = Figure()
    axes = ipmvole.plot_contributions(ltre(by_hand(["a", "b"])), axes=figure)
    assert not axes[0, 0].collections and "No intervals" in words(figure)


def test_many_transitions_wrap_but_keep_their_places():
    labels = [f"a long name for the treatment of year {year}" for year in range(2001, 2011)]
    model, figure = by_hand(labels), Figure()
    axes = ipmvole.plot_contributions(ltre(model), axes=figure)
    assert axes.shape == (2, 9)
    for column, label in enumerate(labels[1:]):
        assert all(ax.get_title(loc="left").endswith(label[-4:]) for ax in axes[:, column])
    assert "mass" in axes[1, 3].get_ylabel() and "growth" in axes[0, 3].get_ylabel()
    assert_nothing_is_cut_off(figure)
    assert_nothing_is_cut_off(ipmvole.plot_vital_rates(model, axes=Figure())[0].figure)


def test_other_methods_horizons_and_responses_are_drawn():
    model = by_hand({"a": rates(), "b": rates(survival=0, fecundity=1)})
    own = {"adult share": lambda ipm: ipm.stable_distribution.adults.sum()}
    result, figure = ltre(model, method="exact", responses=own), Figure()
    axes = ipmvole.plot_contributions(result, horizons=["asymptotic", 4, 1], axes=figure)
    assert [len(ax.containers) for ax in axes.flat] == [3, 3, 1]
    assert "Sj:F" in words(figure) and "Only the largest interactions" in words(figure)
    assert_nothing_is_cut_off(figure)


def test_several_results_share_panels_where_they_share_transitions():
    named = {"spring": ltre(by_hand(["a", "b"])), "wet": ltre(by_hand(["a", "b", "c"]))}
    axes = ipmvole.plot_contributions(named, axes=Figure())
    marked = [[line for line in ax.lines if line.get_marker() != "None"] for ax in axes[0]]
    assert list(map(len, marked)) == [2, 1]
    np.testing.assert_allclose(marked[0][0].get_ydata(), named["spring"].table["contribution"][:7])


def test_an_undefined_panel_says_so():
    result = ltre(by_hand(["a", "b"]))
    table = result.table.copy()
    table.loc[table["response"] == "adult_mass", "contribution"] = np.nan
    axes = ipmvole.plot_contributions(replace(result, table=table), axes=Figure())
    assert "asymptotic: undefined" in axes[1, 0].texts[0].get_text()
    assert_nothing_is_cut_off(axes[0, 0].figure)


def test_curves_are_solid_only_where_masses_were_seen(results):
    ax = plot("vital_rates", results, Figure())[0]
    limits = results.model.diagnostics["mass_limits"].set_index(["phase", "stage"])
    for phase, colour in model_colours(results.model).items():
        lines = {line.get_linestyle(): line for line in ax.lines if line.get_color() == colour}
        lowest, highest = limits.loc[phase, "juvenile"]
        mass, survival = lines["-"].get_data()
        assert (mass.min(), mass.max()) == (lowest, highest)
        np.testing.assert_allclose(survival, results.model.rates[phase].juvenile_survival(mass))
        mass, held = lines[":"].get_data()
        assert np.isnan(held[(lowest < mass) & (mass < highest)]).all()
        assert np.ptp(held[mass >= highest]) < 1e-9 and np.isnan(held).any()
    assert len(ax.collections) == 4


def test_data_are_drawn_only_where_they_were_recorded(results):
    def dots(model):
        ax = ipmvole.plot_vital_rates(model, table=results.vital_rates, axes=Figure())[3]
        return [y for line in ax.lines if line.get_marker() == "o" for y in line.get_ydata()]

    model = results.model
    assert dots(model) == list(model.diagnostics["observed_reproduction"]["share"])
    assert not dots(replace(model, selection=model.selection.query("response != 'reproduction'")))


def test_hand_written_rates_get_bands_and_curves_of_fecundity():
    ax = ipmvole.plot_vital_rates(uncertain({"survival": 0}, {"survival": 0.2}), axes=Figure())[0]
    band = ax.collections[1].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 35, 1]) == pytest.approx(2 * 1.96 * 0.2 / 4, rel=0.2)
    sized = replace(
        rates(), fecundity=lambda z: z / 20, recruit_mass=Normal(lambda z: 18 + z / 9, 2)
    )
    axes = ipmvole.plot_vital_rates(by_hand({"a": sized}), axes=Figure())
    mass, fecundity = axes[5].lines[0].get_data()
    np.testing.assert_allclose(fecundity, mass / 20)
    assert_nothing_is_cut_off(axes[5].figure)


def test_the_kernel_shown_has_the_models_growth_rate():
    model = by_hand(["a", "b"])
    image = ipmvole.plot_kernels(model, axes=Figure())[1].images[0].get_array()
    largest = np.linalg.eigvals(np.asarray(image) * model.mesh.width).real.max()
    assert largest == pytest.approx(model.ipm("b").growth_rate)


def test_a_phase_has_one_colour(results):
    usual = model_colours(results.model)
    assert list(usual.values()) == list(PALETTE[:4])
    assert phase_colours(["wet", "trough"]) == {"trough": usual["trough"], "wet": PALETTE[0]}
    assert len(set(phase_colours(map(str, range(30))).values())) == 30
    sessions = results.study.sessions.replace({"phase": HOSTILE})
    some = by_hand([HOSTILE["decline"]], sessions=sessions)
    assert model_colours(some).items() < phase_colours(sessions["phase"]).items()

    ax = plot("phases", results, Figure())[0]
    for phase, colour in usual.items():
        drawn = [y for line in ax.lines if line.get_color() == colour for y in line.get_ydata()]
        steps = results.study.sessions[results.study.sessions["phase"] == phase]
        assert sorted(drawn) == sorted(steps["caught"])


def test_a_study_without_dates_seasons_or_phases_can_be_looked_at():
    captures = small().captures
    captures = captures.assign(session=captures["date"].factorize()[0]).drop(columns="date")
    study = read_study(captures.query("session < 6 and session != 3"))
    assert study.phases == ()
    axes = ipmvole.plot_phases(study, axes=Figure())
    assert axes[1].get_xlabel() == "Session"
    counts = axes[0].lines[0].get_ydata()
    assert np.isnan(counts[3]) and np.nansum(counts) == len(study.population)
    assert_nothing_is_cut_off(axes[0].figure)


@pytest.mark.parametrize("own_axes", [False, True])
def test_labels_stay_text(own_axes):
    model = by_hand(list(HOSTILE.values()))
    for draw, subject, panels in (
        (ipmvole.plot_contributions, ltre(model), 6),
        (ipmvole.plot_kernels, model, 4),
        (ipmvole.plot_vital_rates, model, 7),
    ):
        figure = Figure()
        draw(subject, axes=figure.subplots(panels) if own_axes else figure)
        # As mathematics, the label of the decline would raise an error here.
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
        assert HOSTILE["decline"] in words(figure) and HOSTILE["trough"] in words(figure)


def test_wrong_arguments_are_refused(results):
    with pytest.raises(InputError, match=r"takes the result of ltre\(model\), not a Model"):
        ipmvole.plot_contributions(results.model)
    with pytest.raises(InputError, match="has 6 panels"):
        ipmvole.plot_contributions(results.transitions.ltre, axes=Figure().subplots())
    with pytest.raises(InputError, match="Choose among asymptotic, 4, 1"):
        ipmvole.plot_contributions(results.transitions.ltre, horizons=[7])
    with pytest.raises(InputError, match="takes a fitted Model"):
        ipmvole.plot_diagnostics(by_hand(["a"]))
    with pytest.raises(InputError, match="not this model's"):
        ipmvole.plot_vital_rates(by_hand(["a"]), table=results.vital_rates)
