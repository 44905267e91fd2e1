"""Integral projection models of any life cycle, from plain functions of a trait."""

from ipmvole.ipm.distributions import Distribution, Exponential, Increment, Lognormal, Normal
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.life_cycle import LifeCycle
from ipmvole.ipm.mesh import Mesh
from ipmvole.ipm.model import IPM
from ipmvole.ipm.phase_model import Parameters, PhaseModel
from ipmvole.ipm.rates import VitalRates
from ipmvole.ipm.regressions.rate import from_regression
from ipmvole.ipm.two_stages import Population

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
]
