import warnings

import pytest

import ipmvole


@pytest.fixture(scope="session")
def simulated():
    return ipmvole.simulate_study(months=130, immigrants=0.05)


@pytest.fixture(scope="session")
def model(simulated):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        return ipmvole.fit(simulated.study(), draws=100, selection="none", mesh_cells=60)
