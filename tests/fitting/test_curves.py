from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ipmvole import ltre
from ipmvole.ipm.life_cycle_model import kernel_of
from ipmvole.perturbation import intervals
from tests.fitting.studies import quiet_fit, small_model, small_study


@pytest.mark.filterwarnings("ignore::ipmvole.errors.IpmvoleWarning")
def test_draws_use_fewer_cells_only_where_the_intervals_stay_the_same(monkeypatch):
    model = quiet_fit(small_study(), 30, season_term=True, mesh_cells=160)
    monkeypatch.setattr(intervals, "_FEWEST_FOR_COARSE_MESH", 30)

    def with_cells(*cells):
        monkeypatch.setattr(intervals, "_FEWER_CELLS", cells)
        return ltre(model).table

    exact, coarse, refused = with_cells(), with_cells(120), with_cells(10)
    assert refused.equals(exact)
    assert coarse["contribution"].equals(exact["contribution"])
    moved = np.abs(coarse[["low", "high"]] - exact[["low", "high"]]).max(axis=1)
    assert moved.max() > 0
    assert (moved <= 0.01 * (exact["high"] - exact["low"]) + 1e-9).all()


def test_a_model_that_format_1_can_describe_keeps_its_mesh():
    assert small_model().parameters.build.on_fewer_cells(50) is None


def test_curves_of_many_draws_are_those_of_each_draw():
    model = quiet_fit(small_study(), draws=4, session_effects=True, season_term=True)
    parameters, masses = model.parameters, model.mesh.midpoints
    draws = parameters.draws[list(parameters.estimate)]
    together = parameters.build.curves_of_draws(list(draws), draws.to_numpy(), masses)
    for number, row in enumerate(draws.to_dict("records")):
        for phase in model.rates:
            for curve, values in kernel_of(parameters.build(row), phase).values.items():
                np.testing.assert_allclose(together[phase][curve.label][number], values, 1e-12)
    broken = draws.assign(**{"fecundity: peak": np.nan}).to_numpy()
    assert parameters.build.curves_of_draws(list(draws), broken, masses) is None


@pytest.mark.filterwarnings("ignore::ipmvole.errors.IpmvoleWarning")
@pytest.mark.parametrize("given_start", [False, True])
def test_an_ltre_of_draws_as_arrays_is_that_of_draws_built_one_by_one(given_start):
    model = quiet_fit(small_study(), draws=6, session_effects=True)
    build, start = model.parameters.build, model.start["peak"] if given_start else None
    plain = replace(model, parameters=replace(model.parameters, build=lambda v: build(v)))
    found, expected = (ltre(each, "trough", "increase", start=start) for each in (model, plain))
    assert found.table["low"].notna().all()
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-7, atol=1e-9)
    # The other two phases are in no transition.
    rows = model.parameters.draws.to_dict("records")
    rates = [kernel_of(build(row), "peak").stable.value for row in rows]
    ends = found.phases.set_index("phase").loc["peak", ["lambda_low", "lambda_high"]]
    np.testing.assert_allclose(ends, np.percentile(rates, [2.5, 97.5]), rtol=1e-5)
