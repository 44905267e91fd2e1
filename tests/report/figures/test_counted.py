from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import ipmvole
from ipmvole.report.text.answer import answers


def test_the_bars_are_the_contributions_on_a_scale_that_no_interval_can_flatten(results):
    counted = results.transitions.counted
    table = counted.table.copy()
    table.loc[0, "high"] = 1000
    axes = ipmvole.plot_counted_growth(replace(counted, table=table), axes=Figure())
    widths = [bar.get_width() for ax in axes for bar in ax.patches[:-1]]
    assert widths == pytest.approx(list(table["contribution"]))
    assert len({ax.get_xlim() for ax in axes}) == 1 and axes[0].get_xlim()[1] < 3
    assert ">" in [line.get_marker() for line in axes[0].lines]


@pytest.mark.parametrize("highest", [3, 75, 1157, 2e6])
def test_the_ticks_of_abundance_are_whole_animals_and_evenly_spaced(results, highest):
    found = ipmvole.abundance(results.model)
    table, numbers = found.table.copy(), ["caught", "minimum_alive", "estimate", "low", "high"]
    table[numbers] = table[numbers] * highest / table["estimate"].max()
    (ax,) = ipmvole.plot_abundance(replace(found, table=table), axes=Figure())
    ticks = ax.get_yticks()[ax.get_yticks() <= ax.get_ylim()[1]]
    assert len(ticks) >= 2 and ticks[0] == 0 and (ticks == ticks.round()).all()
    assert np.sqrt(ticks) == pytest.approx(np.sqrt(ticks[1]) * np.arange(len(ticks)))


def test_each_figure_refuses_another_result(results):
    names = ("counted_growth", "mass_change", "delayed_effects", "hindcast", "session_rates")
    for name in names:
        with pytest.raises(ipmvole.InputError, match=f"plot_{name} takes"):
            getattr(ipmvole, f"plot_{name}")(results.transitions.ltre)
    with pytest.raises(ipmvole.InputError, match="Fit again"):
        ipmvole.plot_session_rates(replace(results.model, session_rates=None))


def test_the_answer_names_the_largest_cause_and_says_why_lambda_differs_where_it_does(results):
    found = results.transitions
    long_run = found.ltre.differences.query("response == 'lambda' and horizon == 'asymptotic'")
    totals = found.counted.differences.assign(
        difference=long_run["difference"].add([0, 1, 0]).to_numpy()
    )
    said = answers(replace(found, counted=replace(found.counted, differences=totals)))
    assert [bool(answer.contrast) for answer in said] == [False, True, False]
    for answer, (_, bars) in zip(
        said, found.counted.table.groupby("before", sort=False), strict=True
    ):
        assert f"({max(bars['contribution'], key=abs):+.2f})" in answer.counted
