"""Build integral projection models of any life cycle from plain functions of a trait."""

from ipmvole.ipm.distributions import (
    Distribution,
    Exactly,
    Exponential,
    Increment,
    Lognormal,
    Measured,
    Normal,
    Unchanged,
)
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.life_cycle import LifeCycle
from ipmvole.ipm.life_cycle_model import Parameters
from ipmvole.ipm.mesh import Ages, Mesh
from ipmvole.ipm.model import IPM
from ipmvole.ipm.phase_model import PhaseModel
from ipmvole.ipm.regressions.phases import phases_from_regressions
from ipmvole.ipm.regressions.rate import from_regression
from ipmvole.ipm.two_stages import Population, VitalRates

__all__ = [
    "IPM",
    "Ages",
    "Distribution",
    "Exactly",
    "Exponential",
    "Increment",
    "LifeCycle",
    "Lognormal",
    "Measured",
    "Mesh",
    "Normal",
    "Parameters",
    "PhaseModel",
    "Population",
    "Reproduce",
    "Survive",
    "Unchanged",
    "VitalRates",
    "from_regression",
    "phases_from_regressions",
]
