import pickle

import numpy as np
import pytest

from ipmvole.errors import InputError
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive
from tests.ipm.models import flat_rates, one_phase
from tests.ipm.plants import (
    CELLS,
    DRY,
    FLOWS,
    LARGE,
    START,
    STATES,
    WET,
    leading,
    plain_matrix,
    plain_parts,
    plants,
)


def test_the_kernel_and_its_eigenvectors_are_those_of_the_plain_matrix():
    ipm, (survival, recruitment) = plants().ipm("wet"), plain_parts(WET)
    np.testing.assert_allclose(ipm.kernel("survival"), survival, rtol=1e-10)
    np.testing.assert_allclose(ipm.kernel("recruitment"), recruitment, rtol=1e-10)
    assert list(ipm.kernel().index[[0, 1, -1]]) == ["seed", "rosette_-1.75", "adult_11.625"]
    value, stable = leading(survival + recruitment)
    worth = leading((survival + recruitment).T)[1]
    assert ipm.growth_rate == pytest.approx(value, rel=1e-11)
    for state, cells in CELLS.items():
        np.testing.assert_allclose(ipm.stable_distribution[state], stable[cells], atol=1e-11)
        np.testing.assert_allclose(ipm.reproductive_value[state], worth[cells] / (worth @ stable))


def test_projection_counts_each_state():
    last = plants().ipm("wet").project(5).iloc[-1]
    end = np.linalg.matrix_power(plain_matrix(WET), 5) @ np.hstack(list(START.values()))
    assert [last[state] for state in CELLS] == pytest.approx([end[c].sum() for c in CELLS.values()])
    adults = end[CELLS["adult"]]
    assert last["adult_mass"] == pytest.approx(adults @ LARGE.midpoints / adults.sum())


def test_mesh_checks_name_the_distribution_and_its_mesh():
    assert plants().mesh_notes() == ()
    model = plants(dry=DRY | {"shoot": Normal(11.0, 1.0)})
    assert '"dry", shoot: 15.9%' in model.mesh_notes()[0].message
    assert "(0 to 12)" in model.mesh_notes()[0].message
    checks = model.mesh_checks().set_index("phase")
    assert checks.loc["dry", "worst_cell_evicted"] > 0.158
    assert {"rosette_mass_change", "adult_mass_change"} < set(checks)
    assert "rosette_mass" in model._repr_html_() and "12 cells" in repr(model)


def without(name):
    return {key: rate for key, rate in DRY.items() if key != name}


@pytest.mark.parametrize(
    ("dry", "message"),
    [
        (without("bolt"), r'"bolt" is missing, which Survive\("rosette", "rosette"\) needs'),
        (without("shoot"), '"shoot" is missing'),
        (DRY | {"height": 1}, 'No flow uses "height". Remove it'),
        (without("seeds") | {"sedes": 2}, 'No flow uses "sedes". Did you mean "seeds"'),
        (DRY | {"shoot": 4}, "shoot is 4. It is the size of a flow"),
        (DRY | {"bolt": Normal(1, 1)}, "bolt is Normal.* give a number"),
        (DRY | {"viable": lambda z: z}, 'viable is a function of the trait, but state "seed"'),
        (DRY | {"viable": np.nan}, "viable: the value is nan"),
        (DRY | {"viable": 1.2}, 'survival from "seed" adds up to 1.2, .* "viable", "sprout"'),
        (DRY | {"survival": lambda z: 0.5 + z / 20}, '"adult" adds up to 1.08.* size 11.625'),
        (DRY | {"sprout": 1.5}, r'Survive\("seed", "seed"\) is -0.3, .* "viable", "sprout"'),
        ([0.5], "Give a dict"),
    ],
)
def test_bad_rates_are_refused_by_name(dry, message):
    with pytest.raises(InputError, match=f'Phase "dry", .*{message}'):
        plants(dry=dry)


def with_flow(*arguments, **options):
    return LifeCycle(STATES, [*FLOWS, Survive(*arguments, **options)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_flow("seed", "tree", lambda r: r.a), 'there is no state "tree"'),
        (lambda: with_flow("seed", "adult", lambda r: r.a), '"adult" has a trait'),
        (lambda: with_flow("adult", "seed", lambda r: r.a, size="b"), '"seed" has no trait'),
        (lambda: with_flow("adult", "seed", lambda r: r.growth), '"growth", which is also'),
        (lambda: with_flow("adult", "seed", lambda r: r.value), "cannot be called 'value'"),
        (lambda: with_flow("adult", "seed", lambda r: r.shoot_sd), "cannot be called 'shoot_sd'"),
        (lambda: with_flow("adult", "seed", 0.5), "its function failed"),
        (lambda: with_flow("adult", "seed", lambda r: min(r.a, 1)), "its function failed"),
        (lambda: with_flow("adult", "seed", lambda r: r.a / r.a.sum()), "mixes the values"),
        (lambda: LifeCycle({**STATES, "bulb": None}, FLOWS), 'enters or leaves "bulb"'),
        (lambda: LifeCycle({**STATES, "seed": 3}, FLOWS), 'State "seed" is 3'),
        (lambda: LifeCycle(STATES, FLOWS[0]), "must be a list"),
        (lambda: LifeCycle({"total": None}, [Survive("total", "total", lambda r: r.a)]), '"total"'),
        (lambda: plants(start={"wet": {"seed": 5}}), 'each of "seed", "rosette", "adult"'),
        (lambda: plants(start={"wet": START | {"adult": 5}}), "the mesh has 16 for adult"),
        (lambda: plants(start={"wet": START | {"seed": -1}}), "has -1 seed. Numbers"),
    ],
)
def test_bad_declarations_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_flows_between_the_same_states_add_up():
    flows = [
        Survive("a", "a", lambda r: r["lives on"], size="next"),
        Reproduce("a", "a", lambda r: 0.4, size="next"),
    ]
    rates = {"lives on": 0.7, "next": Normal(0, 1)}
    ipm = LifeCycle({"a": Mesh(-6, 6, 20)}, flows).model({"only": rates}).ipm("only")
    assert ipm.growth_rate == pytest.approx(1.1)
    assert ipm.notes == ()


def test_the_articles_classes_read_as_rates_and_states_by_name():
    ipm = one_phase(flat_rates(sa=0.8)).ipm("only")
    assert ipm.rates["Sa"] == 0.8
    stable = ipm.stable_distribution
    assert stable["adult"] is stable.adults
    assert stable != pickle.loads(pickle.dumps(stable)) and stable in {stable}


def test_rates_without_phases_are_one_phase():
    cycle = LifeCycle(STATES, FLOWS)
    assert cycle.model(WET).ipm("all").growth_rate == plants().ipm("wet").growth_rate
    name = next(iter(WET))
    assert list(cycle.model({name: WET}).rates) == [name]
    assert list(cycle.model({name: lambda now: WET}).rates) == [name]
    with pytest.raises(InputError, match=name):
        cycle.model({key: rate for key, rate in WET.items() if key != name})


def test_a_number_from_data_with_gaps_is_refused_as_such():
    flows = [Survive("plant", "plant", lambda r: r.survival, size="growth")]
    cycle = LifeCycle({"plant": Mesh(0, 5)}, flows)
    with pytest.raises(InputError, match=r"growth\.sd: the value is nan.*missing values"):
        cycle.model({"survival": 0.5, "growth": Normal(2, np.std([1, np.nan]))}).ipm("all").kernel()
