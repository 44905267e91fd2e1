"""The figures of random environments, life events and ages show their results' own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import ipmvole
from ipmvole import InputError, perturbation
from ipmvole.report import life_cycle_plots as plots
from tests.ipm import sheep
from tests.ipm.plants import DRY, PLANT, WET, leading, plants

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
NOT_MATHEMATICS = r"$\nonsense{$"


def widths(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    return dict(zip(names, [bar.get_width() for bar in ax.patches], strict=True))


def test_stochastic_growth_among_its_environments():
    model = PLANT.model({"wet": WET, NOT_MATHEMATICS: DRY})
    result = perturbation.stochastic_growth(model, steps=200)
    (ax,) = plots.plot_stochastic_growth(result, axes=Figure())
    expected = perturbation.growth_rates(model).table["estimate"]
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], expected)
    assert ax.lines[0].get_ydata()[0] == result.table["estimate"].item()
    ax.figure.draw_without_rendering()


def test_bars_of_elasticities_and_of_the_random_ltre():
    result = perturbation.stochastic_sensitivity(plants(), steps=200)
    table = result.table.set_index(["moment", "function"])["estimate"]
    for ax, moment in zip(
        plots.plot_stochastic_sensitivity(result, axes=Figure()), ["mean", "sd"], strict=True
    ):
        assert widths(ax) == dict(table[moment])
    result = perturbation.random_ltre(plants(), groups={NOT_MATHEMATICS: ["seeds", "sprout"]})
    (ax,) = plots.plot_random_ltre(result, axes=Figure())
    assert widths(ax) == dict(result.table.set_index("function")["contribution"])
    ax.figure.draw_without_rendering()


def test_the_curves_of_extinction_and_of_life_events():
    result = perturbation.extinction_risk(plants(), start=50, threshold=40, steps=9, runs=50)
    (ax,) = plots.plot_extinction_risk(result, axes=Figure())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.table["estimate"])
    result = perturbation.life_events(plants(), phases="wet")
    axes = plots.plot_life_events(result, axes=Figure())
    rows = result.by_size.query("quantity == 'reproduction_probability' & stage == 'rosette'")
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), rows["estimate"])
    assert len(axes) == 8


@pytest.mark.parametrize("name", plots.__all__)
def test_another_result_is_refused(name):
    with pytest.raises(InputError, match=f"{name} takes the result of"):
        getattr(plots, name)(perturbation.project(plants(), ["wet"]))


def test_rates_and_kernels_with_ages():
    model = sheep.cycle().model(sheep.RATES)
    survival, _, _, weaned, lamb = ipmvole.plot_vital_rates(model, axes=Figure())
    for age, curve in enumerate(survival.lines[:5]):
        np.testing.assert_allclose(
            curve.get_ydata(), sheep.RATES["survival"](curve.get_xdata(), age)
        )
    assert weaned.get_xlabel() == "Age (steps)" and lamb.get_xlabel() == "Size"
    np.testing.assert_allclose(weaned.lines[0].get_ydata(), sheep.RATES["weaned"](np.arange(5)))
    pooled = sum(ax.images[0].get_array() for ax in ipmvole.plot_kernels(model, axes=Figure()))
    growth = leading(np.asarray(pooled) * model.life_cycle.meshes[0].width)[0]
    assert growth == pytest.approx(model.ipm("all").growth_rate)
    assert len(ipmvole.plot_sensitivity(ipmvole.sensitivity(model), axes=Figure())[1].lines) == 6
