from dataclasses import replace

import numpy as np
import pytest

from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm import IPM, Mesh, Normal, PhaseModel
from ipmvole.ipm.two_stages import FUNCTIONS
from ipmvole.perturbation import sensitivity, stable_structure
from tests.ipm.models import ESTIMATE, changed, flat_rates, one_phase, voles


def of(result, measure):
    return result.table[result.table["measure"] == measure]


def test_elasticities_sum_to_one():
    model = voles()
    kernel = of(sensitivity(model, "kernel"), "elasticity").groupby("phase")["estimate"].sum()
    np.testing.assert_allclose(kernel, 1)
    rates = of(sensitivity(model), "elasticity").pivot_table("estimate", "phase", "function", "sum")
    np.testing.assert_allclose(rates["Sj"] + rates["Sa"] + rates["F"], 1)
    np.testing.assert_allclose(rates["R"], rates["F"])


def test_kernel_labels_name_the_entry():
    model = voles()
    rows = of(sensitivity(model, "kernel", phases="trough"), "sensitivity")
    to = "to_stage == 'juvenile' and to_mass == 21.25"
    entry = f"{to} and from_stage == 'adult' and from_mass == 41.25"
    matrix = model.ipm("trough").kernel()
    matrix.loc["juvenile_21.25", "adult_41.25"] += 1e-6
    change = np.linalg.eigvals(matrix).real.max() - model.ipm("trough").growth_rate
    assert rows.query(entry)["estimate"].item() == pytest.approx(change / 1e-6, rel=1e-3)


@pytest.mark.filterwarnings("ignore::ipmvole.errors.IpmvoleWarning")
@pytest.mark.parametrize("eviction", ["rescale", "none"])
@pytest.mark.parametrize("label", [*FUNCTIONS, "G_sd", "D_sd"])
def test_rates_against_finite_differences(label, eviction):
    mesh = Mesh(15, 45, 15)
    rates = replace(voles().rates["trough"], recruit_mass=Normal(lambda z: 12 + z / 5, 2.5))
    name = FUNCTIONS[label.removesuffix("_sd")]

    def growth_rate(step):
        def nudge(f):
            return lambda z: (f(z) if callable(f) else f) + step * (z == 30)

        function = getattr(rates, name)
        if isinstance(function, Normal):
            part = "sd" if label.endswith("_sd") else "mean"
            function = replace(function, **{part: nudge(getattr(function, part))})
        else:
            function = nudge(function)
        return IPM(replace(rates, **{name: function}), mesh, eviction=eviction).growth_rate

    rows = of(sensitivity(one_phase(rates, mesh, eviction=eviction)), "sensitivity")
    found = rows.query("function == @label and mass == 30")["estimate"].item()
    assert found == pytest.approx((growth_rate(1e-3) - growth_rate(-1e-3)) / 2e-3, rel=1e-4)


def test_coefficients_against_finite_differences():
    model = PhaseModel.from_parameters(voles, {**ESTIMATE, "recapture": 0.3})
    result = sensitivity(model, "coefficients")
    rows = of(result, "sensitivity")
    assert [name.split("[")[1][:-1] for name in rows["coefficient"]] == list(rows["phase"])
    assert len(rows) == len(ESTIMATE)
    for row, elasticity in zip(
        rows.itertuples(), of(result, "elasticity")["estimate"], strict=True
    ):
        value = ESTIMATE[row.coefficient]
        up, here, down = (
            voles({**ESTIMATE, row.coefficient: value + step}).ipm(row.phase).growth_rate
            for step in (1e-4, 0, -1e-4)
        )
        assert row.estimate == pytest.approx((up - down) / 2e-4, rel=1e-4)
        assert elasticity == pytest.approx(row.estimate * value / here)


def test_coefficients_at_their_bounds():
    model = PhaseModel.from_parameters(
        lambda values: one_phase(flat_rates(**values)), {"sa": 1.0, "f": 0.0}
    )
    found = of(sensitivity(model, "coefficients"), "sensitivity")["estimate"]
    assert list(found) == pytest.approx([1, 0.5 * 0.4 * 0.9 / (1 - 0.3)], rel=1e-6)
    with pytest.raises(InputError, match="from_parameters"):
        sensitivity(voles(), "coefficients")


@pytest.mark.parametrize("analysis", [sensitivity, stable_structure])
def test_a_double_root_is_explained(analysis):
    with pytest.warns(IpmvoleWarning, match="double root"):
        table = analysis(one_phase(flat_rates(sj=0.8, m=0.5, sa=0.4, f=0))).table
    assert np.isnan(table["estimate"].iloc[-1])


def test_reproductive_value_without_recruits():
    table = stable_structure(changed(voles(), "decline", fecundity=0), phases="decline").table
    wide = table.pivot_table("estimate", ["stage", "mass"], "quantity")
    assert wide["share"].sum() == pytest.approx(1)
    assert wide["share"] @ wide["reproductive_value"] == pytest.approx(1)
