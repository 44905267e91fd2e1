"""Integral projection models of any life cycle, from plain functions of a trait."""

from ipmvole.ipm.distributions import Distribution, Exponential, Increment, Lognormal, Normal
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.life_cycle import LifeCycle
from ipmvole.ipm.life_cycle_model import Parameters
from ipmvole.ipm.mesh import Mesh
from ipmvole.ipm.model import IPM
from ipmvole.ipm.phase_model import PhaseModel
from ipmvole.ipm.regressions.phases import phases_from_regressions
from ipmvole.ipm.regressions.rate import from_regression
from ipmvole.ipm.two_stages import Population, VitalRates

__all__ = [
    "IPM",
    "Distribution",
    "Exponential",
    "Increment",
    "LifeCycle",
    "Lognormal",
    "Mesh",
    "Normal",
    "Parameters",
    "PhaseModel",
    "Population",
    "Reproduce",
    "Survive",
    "VitalRates",
    "from_regression",
    "phases_from_regressions",
]
