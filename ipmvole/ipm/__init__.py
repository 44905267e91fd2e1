"""Integral projection models of any life cycle, from plain functions of a trait."""

from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.functions import Normal
from ipmvole.ipm.life_cycle import LifeCycle
from ipmvole.ipm.mesh import Mesh
from ipmvole.ipm.model import IPM
from ipmvole.ipm.phase_model import Parameters, PhaseModel
from ipmvole.ipm.rates import VitalRates
from ipmvole.ipm.two_stages import Population

__all__ = [
    "IPM",
    "LifeCycle",
    "Mesh",
    "Normal",
    "Parameters",
    "PhaseModel",
    "Population",
    "Reproduce",
    "Survive",
    "VitalRates",
]
