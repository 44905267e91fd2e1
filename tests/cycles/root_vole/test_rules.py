import math

import numpy as np
import pytest

from ipmvole.cycles import RootVole
from ipmvole.cycles.root_vole import rules
from ipmvole.cycles.root_vole.model import VERSIONS
from ipmvole.cycles.root_vole.rules import ALIVE, FEMALE, KILLED, MALE, NOBODY, ORPHANED

EVERYONE_LEAVES = {"a_em": 1000, "s_disp": 1}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def settings(**changes):
    return RootVole(**changes)._record()[0]


def population(*groups):
    """Each group is a number of voles and what sets them apart from immature adult males."""
    voles = np.zeros(sum(count for count, _ in groups), rules.VOLE)
    voles["age"], voles["mother"] = 10, NOBODY
    start = 0
    for count, fields in groups:
        for name, value in fields.items():
            voles[name][start : start + count] = value
        start += count
    return voles


def no_turnover():
    return np.zeros(rules.PATCHES, bool)


BREEDER = {"sex": FEMALE, "mature": True, "role": True, "litters": 2, "due": 20}
DOMINANT = {"mature": True, "role": True}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_rules_hold_in_every_week(version):
    model = RootVole().version(version)
    p, rng = model._record()[0], np.random.default_rng([1, 1])
    store = np.zeros(1000, rules.VOLE)
    n, P, counts, fates = rules.found(store), model.P_min, [], set()
    for step in range(16, 9 * 52):
        year, week, before = step // 52 + 1, step % 52 + 1, store[:n].copy()
        rows, P = rules.live_week(store, n, P, year, week, p, rng)
        voles = store[:rows].copy()
        living, born = voles[voles["fate"] == ALIVE], voles[n:]
        # Nobody appears but by birth, and everybody is a week older.
        assert (voles["age"][:n] == before["age"] + 1).all() and (born["age"] == 1).all()
        assert (voles["sex"][:n] == before["sex"]).all()
        assert 17 <= week <= 43 or not born.size
        mothers = voles[born["mother"]]
        assert mothers["role"].all() and (mothers["sex"] == FEMALE).all()
        assert (mothers["patch"] == born["patch"]).all()
        assert np.bincount(born["mother"], minlength=1).max() <= 6
        for sex, most in ((FEMALE, 2), (MALE, 1)):
            holders = living[living["role"] & (living["sex"] == sex)]
            assert np.bincount(holders["patch"], minlength=1).max() <= most
        if 17 <= week <= 43:
            weanlings = living[living["age"] <= 3]
            assert (weanlings["mother"] != NOBODY).all()
            assert (voles["fate"][weanlings["mother"]] == ALIVE).all()
        assert model.dispersal or not voles["patch"].any()
        dead = voles["fate"][voles["fate"] != ALIVE]
        hunted = week == 44 and year >= 5 and model.predation
        assert (dead == KILLED).all() if hunted else KILLED not in dead
        assert week != 44 or hunted or not dead.size
        n, killed = rules.clear_dead(store[:rows])
        assert n == before.size + born.size - dead.size and killed == (dead == KILLED).sum()
        assert (store[:n]["age"] == living["age"]).all()
        linked = store[:n]["mother"] != NOBODY
        assert (
            store[store[:n]["mother"][linked]]["due"] == voles[living["mother"][linked]]["due"]
        ).all()
        counts.append(n)
        fates.update(dead.tolist())
    assert ORPHANED in fates and (KILLED in fates) == model.predation
    # These are the weeks of the real thing.
    whole = model._run(9, np.random.default_rng([1, 1]), detail=True)
    assert (whole.densities["vole"] == 2 * np.array(counts)).all()
    assert (whole.census["vole"] == 2 * np.array(counts)[44 - 17 :: 52]).all()


def test_weanlings_die_with_their_mother_but_subadults_do_not():
    voles = population(
        (1, {**BREEDER, "fate": rules.DIED}),
        (1, BREEDER),
        (1, {"age": 2, "mother": 0}),
        (1, {"age": 3, "mother": 0}),
        (1, {"age": 2, "mother": 1}),
    )
    rules.lose_orphans(voles)
    assert voles["fate"][2:].tolist() == [ORPHANED, ALIVE, ALIVE]


@pytest.mark.parametrize(("sex", "age"), [(MALE, 3), (MALE, 5), (FEMALE, 4), (FEMALE, 9)])
def test_emigration_follows_the_logistic_model(sex, age, rng):
    voles = population((10, {"sex": sex, "age": age}), (2, {"age": 2}))
    F, A, x = sex == FEMALE, age >= 5, math.log(12)
    z = -1.247 - 0.554 * F + 0.221 * A - 0.846 * x - 1.502 * F * A + 0.493 * x * A + 0.287 * x * F
    # The mean of the logistic function over the uniform noise.
    expected = (math.log1p(math.exp(z + 0.814)) - math.log1p(math.exp(z))) / 0.814
    p = settings()
    leaves = np.array([rules.emigrants(voles, p, rng) for _ in range(5000)])
    assert leaves[:, :10].mean() == pytest.approx(expected, abs=4 * math.sqrt(expected / 50_000))
    assert not leaves[:, 10:].any()


def test_emigrants_settle_one_to_a_patch_and_the_rest_come_home(rng):
    voles = population((9, {"sex": FEMALE, "age": 3}))
    rules.disperse(voles, 20, no_turnover(), settings(**EVERYONE_LEAVES), rng)
    assert np.bincount(voles["patch"]).tolist() == [4, 1, 1, 1, 1, 1]
    settled = voles["patch"] > 0
    assert (voles["role"] == settled).all() and (voles["mature"] == settled).all()
    assert (voles["due"][settled] == 23).all() and (voles["litters"][settled] >= 1).all()


def test_a_moving_breeder_keeps_her_schedule_and_a_moving_male_causes_a_turnover(rng):
    voles, turnover = (
        population((1, BREEDER), (1, DOMINANT), (1, {"age": 1, "mother": 0})),
        no_turnover(),
    )
    rules.disperse(voles, 19, turnover, settings(**EVERYONE_LEAVES), rng)
    assert (voles["patch"] > 0).tolist() == [True, True, False]
    assert (voles["due"][0], voles["litters"][0]) == (20, 2)
    assert turnover.tolist() == [True] + [False] * 5


@pytest.mark.parametrize(
    ("males", "females", "week", "social", "young"),
    [
        (1, 1, 20, True, 2),
        (1, 2, 20, True, 8),
        (1, 2, 20, False, 4),
        (0, 2, 20, True, 0),
        (1, 2, 19, True, 0),
    ],
)
def test_litters(males, females, week, social, young, rng):
    store, n = population((males, DOMINANT), (females, BREEDER), (20, {})), males + females
    # exp(0.775) rounds to 2, and exp(0.775 + 50 * 0.011) to 4.
    assert (
        rules.give_birth(store, n, week, settings(u_rep=0, female_sociality=social), rng)
        == n + young
    )
    assert (store["due"][males:n] == (23 if young else 20)).all()


@pytest.mark.parametrize("infanticide", [True, False])
def test_infanticide_strikes_weanlings_and_breeders_of_a_turnover_patch(infanticide, rng):
    voles = population((1, BREEDER), (1, {"age": 2}), (1, {"age": 3}), (1, {"age": 2, "patch": 1}))
    turnover = no_turnover()
    turnover[0] = True
    rules.survive_summer(
        voles, turnover, settings(s_sum=1, s_w=0, s_f=0, infanticide=infanticide), rng
    )
    assert (voles["fate"] != ALIVE).tolist() == [infanticide, infanticide, False, False]


@pytest.mark.parametrize(("week", "chance"), [(17, 1), (28, 0.5), (39, 0), (10, 0)])
def test_maturation_declines_through_the_summer(week, chance, rng):
    voles = population((4000, {"age": 4}), (10, {"age": 3}))
    rules.grow_older(voles, week, rng)
    assert voles["mature"][:4000].mean() == pytest.approx(chance, abs=0.03)
    assert not voles["mature"][4000:].any()


@pytest.mark.parametrize(
    ("n", "P", "after", "survivors"),
    [
        (15, 1.0, math.exp(-4), 15),  # at N_crit the weasels starve, and kill nothing
        (15, 0.01, 0.005, 15),
        (42, 2.0, 2.0, 15),  # exp(400/90) = 85.2 is more than the 84 there are
        (63, 3.0, 3.0, 16),  # exp(600/132) = 94.2 per ha, or 47 voles
    ],
)
def test_predation(n, P, after, survivors, rng):
    voles = population((n, {}))
    assert rules.hunt(voles, P, settings(), rng) == pytest.approx(after)
    assert (voles["fate"] == ALIVE).sum() == survivors


@pytest.mark.parametrize(("n", "survival"), [(3900, 1), (7800, math.exp(-0.4))])
def test_winter_survival_depends_on_the_whole_enclosure(n, survival, rng):
    voles = population((n, {}))
    rules.survive_winter(voles, settings(K_win=650), rng)
    assert (voles["fate"] == ALIVE).mean() == pytest.approx(survival, abs=0.02)
