"""The synthetic studies of 0.1.0, on which stored numbers of that release and of TMB were made."""

from unittest import mock

from ipmvole.synthetic import TRUTH, simulate_study
from ipmvole.synthetic.rates import PhaseTruth

RELEASED_TRUTH = {
    "increase": PhaseTruth(0.854, 0.72, 0.5, 0.53, 0.967, 3.25, 3.43, -0.40, 20.46, 0.11, 0.62),
    "peak": PhaseTruth(0.897, 0.62, 0.3, 0.45, 0.942, 1.05, 3.47, -0.35, 20.1, 0.2, 0.69),
    "decline": PhaseTruth(0.663, 0.34, 0.1, 0.21, 0.862, 0.67, 0.96, -0.30, 21.83, 0.34, 0.64),
    "trough": PhaseTruth(0.647, 0.55, 0.4, 0.42, 0.89, 1.97, 2.78, -0.35, 19.8, 0.2, 0.51),
}


def simulate_released(**options):
    with mock.patch.dict(TRUTH, RELEASED_TRUTH):
        return simulate_study(**options)
