"""The figures of declared life cycles, and of sensitivities."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import ipmvole
from ipmvole import InputError, PhaseModel, ltre, sensitivity
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive
from tests.ipm.models import voles
from tests.ipm.plants import CELLS, DRY, LARGE, PLANT, SMALL, WET, plain_parts, plants
from tests.report.figures.test_figures import assert_nothing_is_cut_off, words

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
ODD, LONG = r"$\nosuch$ a$", "_survival of the very longest and most tiresome of names"


def odd():
    cycle = LifeCycle(
        {ODD: None, LONG: Mesh(0, 10, 12)},
        [
            Survive(ODD, LONG, lambda r: r.G, size="$x_$"),
            Survive(LONG, LONG, lambda r: r[LONG], size="growth"),
            Reproduce(LONG, ODD, lambda r: r[ODD]),
        ],
    )
    rates = {"G": 0.2, "$x_$": Normal(3, 1), LONG: 0.7, ODD: lambda z: z}
    rates["growth"] = Normal(lambda z: 2 + 0.6 * z, 1)
    return cycle.model({ODD: rates, LONG: rates | {"G": 0.3}})


def stages(number=4):
    names = [f"stage {index}" for index in range(number)]
    flows = [
        Survive(name, names[min(index + 1, number - 1)], lambda r, index=index: r[f"s{index}"])
        for index, name in enumerate(names)
    ]
    cycle = LifeCycle(dict.fromkeys(names), [*flows, Reproduce(names[-1], names[0], lambda r: r.f)])
    rates = {f"s{index}": 0.8 for index in range(number)} | {"f": 3.0}
    return cycle.model({"a": rates, "b": rates | {"s0": 0.5, "f": 2.0}})


@cache
def uncertain_plants():
    return PhaseModel.from_parameters(
        lambda v: plants(WET | v, DRY | {"viable": v["viable"]}),
        {"viable": 0.6, "sprout": 0.3},
        uncertainty={"viable": 0.05, "sprout": 0.03},
        draws=10,
    )


FIGURES = {
    "kernels": ipmvole.plot_kernels,
    "rates": ipmvole.plot_vital_rates,
    "contributions": lambda m, axes: ipmvole.plot_contributions(ltre(m), axes=axes),
    "sensitivity": lambda m, axes: ipmvole.plot_sensitivity(sensitivity(m), axes=axes),
    "elasticity": lambda m, axes: ipmvole.plot_sensitivity(
        sensitivity(m, "kernel"), measure="elasticity", axes=axes
    ),
}


@pytest.mark.parametrize("name", FIGURES)
def test_odd_names_stay_text_and_a_plant_is_no_vole(name):
    FIGURES[name](odd(), axes=(figure := Figure()))
    assert_nothing_is_cut_off(figure)
    text = words(figure)
    assert ODD in text and "_surviva" in text and "size" in text.lower()
    assert "mass" not in text.lower() and "body growth" not in text


@pytest.mark.parametrize("name", FIGURES)
def test_a_life_cycle_without_a_trait_has_no_sizes(name):
    axes = FIGURES[name](stages(2), axes=(figure := Figure()))
    assert all(ax.has_data() for ax in axes.flat)
    assert "size" not in words(figure).lower() and "mass" not in words(figure).lower()


def test_blocks_are_the_plain_matrices_per_unit_of_size():
    axes = ipmvole.plot_kernels(PLANT.model({"wet": WET}, synthetic=True), axes=Figure())
    widths = {"seed": 1, "rosette": SMALL.width, "adult": LARGE.width}
    for ax, matrix in zip(axes, plain_parts(WET), strict=True):
        blocks = [matrix[CELLS[to], cells] / widths[to] for to in CELLS for cells in CELLS.values()]
        for image, block in zip(ax.images, filter(np.any, blocks), strict=True):
            np.testing.assert_allclose(image.get_array(), block)
    assert "Synthetic data" in words(axes[0].figure)


def test_a_rate_has_a_panel_for_each_of_its_meshes():
    axes = ipmvole.plot_vital_rates(plants(), axes=Figure())
    panels = {ax.get_title("left")[4:]: ax for ax in axes}
    assert len(panels) == 12
    for state, mesh in (("rosette", SMALL), ("adult", LARGE)):
        for curve, rates in zip(panels[f"survival\nin {state}"].lines, (WET, DRY), strict=False):
            sizes, values = curve.get_xydata().T
            assert mesh.lower <= sizes.min() and sizes.max() <= mesh.upper
            np.testing.assert_allclose(values, rates["survival"](sizes))


def test_the_area_under_a_sensitivity_is_its_sum():
    result = sensitivity(voles(), phases="trough")
    axes = ipmvole.plot_sensitivity(result, measure="elasticity", axes=Figure())
    sums = result.table.query("measure == 'elasticity'").groupby("function")["estimate"].sum()
    names = [label.get_text() for label in axes[0].get_yticklabels()]
    np.testing.assert_allclose(axes[0].lines[0].get_xdata(), sums[names])
    sizes, values = axes[1].lines[0].get_xydata().T
    assert np.trapezoid(values, sizes) == pytest.approx(sums["Sj"], rel=1e-3)
    assert axes[1].get_xlabel() == "Mass (g)" and "Juvenile survival" in axes[1].get_title("left")


def test_elasticities_of_the_kernel_go_from_columns_to_rows():
    result = sensitivity(stages(3), "kernel", phases="a")
    (ax,) = ipmvole.plot_sensitivity(result, measure="elasticity", axes=Figure())
    found = {tuple(round(3 * x) for x in i.get_extent()[::2]): i.get_array() for i in ax.images}
    assert set(found) == {(0, 1), (1, 2), (2, 2), (2, 0)}
    assert np.sum(list(found.values())) == pytest.approx(1)


def test_coefficients_are_drawn_with_their_intervals():
    result = sensitivity(uncertain_plants(), "coefficients", phases="wet")
    (ax,) = ipmvole.plot_sensitivity(result, axes=Figure())
    rows = result.table.query("measure == 'sensitivity'").sort_values("estimate", ascending=False)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), rows["estimate"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, rows[["low", "high"]])


def test_wrong_arguments_are_refused():
    with pytest.raises(InputError, match=r"sensitivity\(model\), not a LifeCycleModel"):
        ipmvole.plot_sensitivity(plants())
    with pytest.raises(InputError, match='not "Life history"'):
        ipmvole.plot_sensitivity(ipmvole.life_history(plants()))
    with pytest.raises(InputError, match="measure is 'slope'"):
        ipmvole.plot_sensitivity(sensitivity(plants()), measure="slope")
