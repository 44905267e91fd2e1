"""The distributions of mass at entry, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from ipmvole.fitting.likelihood.entry.masses import EntryMass, Limits, Support
from ipmvole.ipm import Mesh

NODES, MEASURED = Mesh(0, 66, 20), np.arange(1.0, 66)
SUPPORT = Support(NODES, MEASURED, [Limits(-np.inf, np.inf, -np.inf, np.inf, 0.0)])


def table(skew, scale):
    """The shares of the nodes and the density at each whole gram, with the mode at 25."""
    own = np.sqrt(scale**2 - SUPPORT.mesh.width**2)
    return np.split(EntryMass(SUPPORT, np.array([[25, np.log(own), skew]])).table[0], [20])


@pytest.mark.parametrize(
    ("skew", "peer"), [(0.0, stats.norm), (1.0, stats.gumbel_r), (-1.0, stats.gumbel_l)]
)
def test_the_family_holds_the_normal_and_gumbel_distributions(skew, peer):
    shares, density = table(skew, 2.0)
    # Linear interpolation is out by up to an eighth of the second derivative times a cell squared.
    error = SUPPORT.mesh.width**2 / 8 * 0.1
    np.testing.assert_allclose(density, peer(25, 2.0).pdf(MEASURED), atol=error)
    assert shares @ NODES.midpoints == pytest.approx(peer(25, 2.0).mean(), abs=0.01)


@pytest.mark.parametrize("skew", [0.0, 0.005, 0.6, 1.2])
def test_a_steep_density_adds_up_to_one_over_masses_in_whole_grams(skew):
    """Otherwise a fit could gain likelihood from the rounding."""
    shares, density = table(skew, 1.5)
    assert (shares.sum(), density.sum()) == pytest.approx((1, 1), abs=0.002)
