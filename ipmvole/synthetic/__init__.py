"""This package simulates a synthetic prairie vole study animal by animal, with its true vital
rates.

The rates are calibrated to the growth rates, adult masses and vital rates that van Benthem et al.
(2017) published. The animals are not theirs, and nothing estimated from them reproduces that
article.
"""

from ipmvole.synthetic.rates import CENTRE, TRUTH
from ipmvole.synthetic.study import SyntheticStudy, simulate_study

__all__ = ["CENTRE", "TRUTH", "SyntheticStudy", "simulate_study"]
