"""Lemmings breed in winter and stoats in summer, when generalist predators hunt too."""

import math
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.cycles.model import parameter, switch
from ipmvole.cycles.predator_prey.seasonal import Community, PredatorPrey, Rates, starting_density

_CENSUS = 0.75


@dataclass(frozen=True, kw_only=True)
class LemmingStoatSkua(PredatorPrey):
    """This models the Greenland community with smooth seasons, and with its generalists pooled.

    The model is from Barraquand et al. (2022). The year begins in January, and the census is three
    quarters of the way through it::

        dN/dt = [rmin + (rmax − rmin) W] N − rmax N²/K − G (1 − W) N⁴/(H⁴ + N⁴) − C P N²/(D² + N²)
        dP/dt = s P [(1 − W) − Q P/N],    W = (1 + cos 2πt)/2

    The stoat's 1 − W is from the authors' program. The article prints 1, which gives no multiannual
    cycle. `constant_predation=True` replaces G (1 − W) by its mean. `table()` lists the parameters.
    """

    name = "lss"
    source = "Barraquand et al. (2022), arXiv:2205.09441"
    _links = (("stoat", "lemming"), ("generalists", "lemming"))

    rmax: float = parameter(6.0, "/year", "lemming growth rate in midwinter")
    rmin: float = parameter(0.5, "/year", "lemming growth rate in midsummer")
    s: float = parameter(1.75, "/year", "stoat growth rate in midsummer")
    K: float = parameter(500.0, "/ha", "lemming carrying capacity", positive=True)
    H: float = parameter(2.0, "/ha", "half-saturation density for generalists", positive=True)
    D: float = parameter(0.1, "/ha", "half-saturation density for stoats", positive=True)
    G: float = parameter(50.0, "prey/ha/year", "maximum kill rate of generalists")
    C: float = parameter(1000.0, "prey/stoat/year", "maximum kill rate of stoats")
    Q: float = parameter(100.0, "prey/stoat", "lemmings that support one stoat")
    constant_predation: bool = switch(False, "generalists hunt all year, at their mean rate G/2")
    N_start: float = starting_density(0.1, "lemmings")
    P_start: float = starting_density(0.001, "stoats", positive=False)

    def _start(self) -> dict[str, float]:
        return {"lemming": self.N_start, "stoat": self.P_start}

    def _equations(self, tau: float, N: float, P: float) -> Rates:
        p = self
        W = (1 + math.cos(2 * math.pi * tau)) / 2
        G = p.G / 2 if p.constant_predation else p.G * (1 - W)
        generalist = G * N**3 / (p.H**4 + N**4)
        specialist = p.C * P * N / (p.D**2 + N**2)
        lemming = p.rmin + (p.rmax - p.rmin) * W - p.rmax * N / p.K - generalist - specialist
        stoat = p.s * ((1 - W) - p.Q * P / N)
        return (lemming, stoat), (specialist * N, generalist * N), ()

    def _year(self, community: Community, rng: np.random.Generator) -> Array:
        community.advance(self._equations, until=_CENSUS)
        census = community.densities()
        community.advance(self._equations, until=1.0)
        return census
