import numpy as np
import pytest

import ipmvole
from ipmvole.synthetic import TRUTH
from tests.synthetic.released import RELEASED_TRUTH
from verification.calibration import PUBLISHED, findings, model_of, solve, values


def test_the_truth_has_the_published_values():
    misses = (values(TRUTH) - PUBLISHED).stack().dropna()
    assert len(misses) == PUBLISHED.count().sum() and misses.abs().max() < 0.005


def test_the_truth_has_the_articles_findings_and_its_order_of_stable_masses():
    found = findings(ipmvole.ltre(model_of(TRUTH), horizons=()).table)
    assert found == dict.fromkeys(found, True)
    stable = values(TRUTH)["stable adult mass"]
    assert stable["increase"] > stable["decline"] > stable["trough"]


def test_other_rates_miss_the_masses_and_a_finding():
    assert values(RELEASED_TRUTH)["mass of adults caught"].max() < 37
    assert not all(findings(ipmvole.ltre(model_of(RELEASED_TRUTH), horizons=()).table).values())


def test_the_solver_finds_the_stored_numbers_again():
    start = TRUTH | {"trough": TRUTH["trough"]._replace(gain_slope=-0.35)}
    np.testing.assert_allclose(list(solve(start).values()), list(TRUTH.values()), atol=1e-4)


def test_simulated_adults_are_caught_at_the_published_masses():
    simulated = ipmvole.simulate_study(months=1500)
    adults = simulated.captures.query("stage == 'adult'").merge(simulated.sessions)
    # Animals of one cycle share its months' growth, so cycles are the independent units.
    phases = simulated.sessions.set_index("date")["phase"]
    cycle = ((phases == "increase") & (phases.shift() == "trough")).cumsum()
    for phase, rows in adults.groupby("phase"):
        mean = rows["mass"].mean()
        by_cycle = (rows["mass"] - mean).groupby(rows["date"].map(cycle)).sum()
        se = np.linalg.norm(by_cycle) / len(rows)
        assert se < 0.25
        assert mean == pytest.approx(PUBLISHED["mass of adults caught"][phase], abs=3 * se)
