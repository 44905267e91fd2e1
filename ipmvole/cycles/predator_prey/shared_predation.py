"""In this model two rodents share a stoat."""

import math
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.cycles.model import parameter, switch
from ipmvole.cycles.predator_prey.seasonal import Community, PredatorPrey, Rates, starting_density
from ipmvole.errors import InputError

_SUMMER_END = 0.5
_LATE_WINTER = 0.8


@dataclass(frozen=True, kw_only=True)
class SharedPredation(PredatorPrey):
    """The Norwegian lemming (1) and grey-sided vole (2) are linked only by the stoat that eats
    both.

    The year begins with summer. The prey with the lower D is the preferred one. The model is
    from Moen (2017, master thesis, UiT), after Hanski & Henttonen (1996)::

        dNᵢ/dt = [w rsᵢ (1 − Nᵢ/Ksᵢ) + (1 − w) rwᵢ (1 − Nᵢ/Kwᵢ)] Nᵢ − c P (D₁/Dᵢ) Nᵢ / (D₁ + T)
        dP/dt  = [d w v (1 − q P/T) − d (1 − w) dlow − (1 − d) dhigh] P,    T = N₁ + (D₁/D₂) N₂

    w rises smoothly from 0 in winter to 1 in summer, and d from 0 to 1 as T passes `Ncrit`. At
    summer's end stoats multiply by `Sr` times a random 0.5 to 1.5. `lemming=False` or `vole=False`
    leaves one prey. `table()` lists the parameters.

    Where the thesis and its program differ, the smooth switches, the date of the stoats' pulse and
    the census follow the program. The thesis calls its census autumn, but it is each species'
    maximum in late winter; `census="summer-end"` is the alternative. The program also rounds D₁/D₂
    down in one term. That contradicts the equations, and is off unless `floor_ratio=True`.
    """

    name = "shared-predation"
    source = "Moen (2017), master thesis, UiT; after Hanski & Henttonen (1996)"
    _links = (("stoat", "lemming"), ("stoat", "vole"))

    lemming: bool = switch(True, "the lemming is present")
    vole: bool = switch(True, "the vole is present")
    rs1: float = parameter(5.0, "/year", "lemming growth rate in summer")
    rw1: float = parameter(4.7, "/year", "lemming growth rate in winter")
    Ks1: float = parameter(100.0, "/ha", "lemming carrying capacity in summer", positive=True)
    Kw1: float = parameter(50.0, "/ha", "lemming carrying capacity in winter", positive=True)
    rs2: float = parameter(5.4, "/year", "vole growth rate in summer")
    rw2: float = parameter(2.5, "/year", "vole growth rate in winter")
    Ks2: float = parameter(100.0, "/ha", "vole carrying capacity in summer", positive=True)
    Kw2: float = parameter(25.0, "/ha", "vole carrying capacity in winter", positive=True)
    D1: float = parameter(10.0, "/ha", "half-saturation density of lemmings", positive=True)
    D2: float = parameter(10.0, "/ha", "half-saturation density of voles", positive=True)
    c: float = parameter(600.0, "prey/stoat/year", "maximum kill rate")
    q: float = parameter(100.0, "prey/stoat", "prey that support one stoat")
    v: float = parameter(2.8, "/year", "stoat growth rate in summer")
    dhigh: float = parameter(5.0, "/year", "stoat mortality when prey are scarce")
    dlow: float = parameter(0.1, "/year", "stoat mortality in winter when prey are plenty")
    Ncrit: float = parameter(10.0, "/ha", "prey density below which stoats starve")
    b: float = parameter(1.0, "ha", "sharpness of the switch at Ncrit")
    a: float = parameter(0.1, "", "softness of the change of season", positive=True)
    Sr: float = parameter(4.0, "", "factor by which stoats multiply each year", positive=True)
    noise: bool = switch(True, "Sr is multiplied by a uniform draw from 0.5 to 1.5 each year")
    floor_ratio: bool = switch(False, "round D1/D2 down in summer predation on lemmings")
    census: str = parameter(
        "late-winter",
        "",
        "each species' maximum over the year's last fifth, or its density at summer's end",
        choices=("late-winter", "summer-end"),
    )
    N1_start: float = starting_density(7.0, "lemmings")
    N2_start: float = starting_density(7.0, "voles")
    P_start: float = starting_density(1.0, "stoats", positive=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.lemming or self.vole):
            raise InputError(f"{self.name}: lemming and vole are both false. Keep at least one.")

    @property
    def stochastic(self) -> bool:
        return (self.noise and self.P_start > 0) or super().stochastic

    def _start(self) -> dict[str, float]:
        return {
            "lemming": self.N1_start if self.lemming else 0.0,
            "vole": self.N2_start if self.vole else 0.0,
            "stoat": self.P_start,
        }

    def _equations(self, tau: float, N1: float, N2: float, P: float) -> Rates:
        p, ratio = self, self.D1 / self.D2
        x = math.sin(2 * math.pi * tau)
        w = 0.5 + 0.5 * math.copysign(abs(x) ** p.a, x)
        T = N1 + ratio * N2
        d = 0.5 + math.atan(p.b * (T - p.Ncrit)) / math.pi
        g1 = w * p.rs1 * (1 - N1 / p.Ks1) + (1 - w) * p.rw1 * (1 - N1 / p.Kw1)
        g2 = w * p.rs2 * (1 - N2 / p.Ks2) + (1 - w) * p.rw2 * (1 - N2 / p.Kw2)
        risk1 = p.c * P / (p.D1 + T)
        risk2 = ratio * risk1
        if p.floor_ratio:
            risk1 = w * p.c * P / (p.D1 + N1 + math.floor(ratio) * N2) + (1 - w) * risk1
        stoat = d * w * p.v * (1 - p.q * P / T) - d * (1 - w) * p.dlow - (1 - d) * p.dhigh
        return (g1 - risk1, g2 - risk2, stoat), (risk1 * N1, risk2 * N2), ()

    def _year(self, community: Community, rng: np.random.Generator) -> Array:
        community.advance(self._equations, until=_SUMMER_END)
        summer_end = community.densities()
        community.multiply("stoat", self.Sr * (0.5 + rng.random()) if self.noise else self.Sr)
        taus, winter = community.advance(self._equations, until=1.0)
        if self.census == "summer-end":
            return summer_end
        return winter[taus >= _LATE_WINTER].max(axis=0)
