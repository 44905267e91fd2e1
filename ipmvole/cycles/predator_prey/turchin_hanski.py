"""In this model a vole faces a specialist weasel and generalist predators."""

import math
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np

from ipmvole._types import Array
from ipmvole.cycles.model import parameter
from ipmvole.cycles.predator_prey.seasonal import Community, PredatorPrey, Rates, starting_density

_NOISY = ("r", "s", "e", "K", "D", "H", "C", "Q", "G")


def _equations(p: SimpleNamespace, tau: float, N: float, P: float) -> Rates:
    S = 1 - p.e * math.sin(2 * math.pi * tau)
    generalist = p.G * N / (p.H**2 + N**2)
    specialist = p.C * P / (p.D + N)
    vole = p.r * S - p.r * N / p.K - generalist - specialist
    weasel = p.s * S - p.s * p.Q * P / N
    return (vole, weasel), (specialist * N, generalist * N), ()


@dataclass(frozen=True, kw_only=True)
class TurchinHanski(PredatorPrey):
    """Generalist predation G, which rises southwards in Fennoscandia, damps the vole's cycle.

    Vole N and weasel P are from Turchin & Hanski (1997), with the values of Barraquand et al.
    (2022). The year begins and ends in autumn, with the census::

        dN/dt = r S N − r N²/K − G N²/(H² + N²) − C N P/(D + N)
        dP/dt = s S P − s Q P²/N,    S = 1 − e sin(2πt)

    The default G of 60 is on the edge: some starts cycle and some do not. `sigma` multiplies each
    parameter by its own normal draw around 1 every year, redrawn if it is not positive. No
    published result checks that noise. `table()` lists the parameters.
    """

    name = "turchin-hanski"
    source = "Turchin & Hanski (1997), with the values of Barraquand et al. (2022)"
    _links = (("weasel", "vole"), ("generalists", "vole"))

    r: float = parameter(6.0, "/year", "mean vole growth rate")
    s: float = parameter(1.25, "/year", "mean weasel growth rate")
    e: float = parameter(1.0, "", "strength of the seasons")
    K: float = parameter(150.0, "/ha", "vole carrying capacity", positive=True)
    D: float = parameter(6.0, "/ha", "half-saturation density for weasels", positive=True)
    H: float = parameter(15.0, "/ha", "half-saturation density for generalists", positive=True)
    C: float = parameter(600.0, "prey/weasel/year", "maximum kill rate of weasels")
    Q: float = parameter(40.0, "prey/weasel", "voles that support one weasel")
    G: float = parameter(60.0, "prey/ha/year", "maximum kill rate of generalists")
    sigma: float = parameter(0.0, "", "relative SD of the yearly noise in each parameter above")
    N_start: float = starting_density(15.0, "voles")
    P_start: float = starting_density(0.00375, "weasels", positive=False)

    @property
    def stochastic(self) -> bool:
        return self.sigma > 0 or super().stochastic

    def _start(self) -> dict[str, float]:
        return {"vole": self.N_start, "weasel": self.P_start}

    def _noise(self, rng: np.random.Generator) -> float:
        """Draw 1 + sigma Z for a standard Normal Z, again whenever it would change a parameter's
        sign.
        """
        while (factor := 1 + self.sigma * rng.standard_normal()) <= 0:
            pass
        return factor

    def _year(self, community: Community, rng: np.random.Generator) -> Array:
        p = SimpleNamespace(**{name: getattr(self, name) * self._noise(rng) for name in _NOISY})
        community.advance(partial(_equations, p), until=1.0)
        return community.densities()
