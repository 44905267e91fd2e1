"""This is the model of north-east Greenland's collared lemming and its four predators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import zip_longest

import numpy as np

from ipmvole._types import Array
from ipmvole.cycles.model import parameter, switch
from ipmvole.cycles.predator_prey.seasonal import Community, PredatorPrey, Rates, starting_density
from ipmvole.errors import InputError

DAYS = 365
_THRESHOLD = 2.0
"""Foxes and owls stay away if there are no more lemmings per hectare than this."""


@dataclass(frozen=True, slots=True)
class _Generalist:
    """This holds one summer predator's parameters, which are the model's without the species'
    suffix.
    """

    species: str
    W: float
    D: float
    m: float
    B: float
    Y: float
    B_young: float
    Y_young: float
    k: float
    h: float
    arrival: float
    birth: float
    departure: float

    def response(self, B: float, Y: float, M: float) -> float:
        """Return the numerical response: the predators per hectare when there are M lemmings."""
        if self.species != "skua" and M <= _THRESHOLD:
            return 0.0
        if self.species == "owl":
            return B * (M - _THRESHOLD) / (Y + M - 2 * _THRESHOLD)
        # Foxes appear over a very narrow range, since a true jump could trap the solver there.
        onset = min(1.0, (M - _THRESHOLD) / 1e-4) if self.species == "fox" else 1.0
        return onset * B * M * M / (Y * Y + M * M)

    def density(self, day: float, M: float, *, breeding: bool) -> float:
        """Return the density of adults and young, with the young counted by how far they have
        grown.
        """
        A = self.B if self.species == "skua" else self.response(self.B, self.Y, M)
        if not (breeding and A > 0):
            return A
        L = 0.5 + 0.5 * math.tanh(self.k * (day - self.birth - self.h) / 2)  # the logistic curve
        return A + L * self.response(self.B_young, self.Y_young, M)


def _day(default: float, event: str) -> float:
    return parameter(default, "day", event, high=DAYS)


@dataclass(frozen=True, kw_only=True)
class Gilg(PredatorPrey):
    """Lemmings face a resident stoat, and in summer the arctic fox, snowy owl and long-tailed skua.

    Collared lemming N, stoat P and the summer predators j are from Gilg, Hanski & Sittler (2003),
    as set out by Barraquand et al. (2022, arXiv:2205.09441). The summer predators' values come from
    the latter's code (doi:10.5281/zenodo.4271834), and have not been checked against the 2003
    supplement::

        dN/dt = r N − c P N²/(D² + N²) − Σⱼ 365 Wⱼ (Aⱼ + Jⱼ) Nᵐ/(Dⱼᵐ + Nᵐ)
        dP/dt = −[dh − (dh − dl) (1/2 + atan(b (N − D))/π)] P

    Day 0 is 22 October. At snowmelt r drops from `rw` to `rs`, the census is taken, and the density
    that sets the numbers of adults A and young J is fixed. Young count by how far they have grown
    since birth. Foxes, like owls, stay away at 2 lemmings per hectare or fewer. Stoats multiply by
    1 + `v` on day 252. `stoat`, `fox`, `owl` and `skua` can each be False. `table()` lists the
    parameters.
    """

    name = "gilg"
    source = "Gilg, Hanski & Sittler (2003), as set out by Barraquand et al. (2022)"
    _summer_predators = ("fox", "owl", "skua")
    _links = tuple((predator, "lemming") for predator in ("stoat", *_summer_predators))

    stoat: bool = switch(True, "the stoat is present")
    fox: bool = switch(True, "the fox is present")
    owl: bool = switch(True, "the owl is present")
    skua: bool = switch(True, "the skua is present")
    rw: float = parameter(5.0, "/year", "lemming growth rate under snow")
    rs: float = parameter(0.8, "/year", "lemming growth rate after snowmelt")
    snowmelt: float = _day(236.0, "snowmelt")
    c: float = parameter(1000.0, "prey/stoat/year", "maximum kill rate of stoats")
    D: float = parameter(0.08, "/ha", "half-saturation density for stoats", positive=True)
    dh: float = parameter(4.0, "/year", "stoat mortality when lemmings are scarce")
    dl: float = parameter(0.1, "/year", "stoat mortality when lemmings are plenty")
    b: float = parameter(25.0, "ha", "sharpness of the switch in stoat mortality")
    v: float = parameter(4.0, "young/stoat", "stoat young each year")
    birth_stoat: float = _day(252.0, "stoats give birth")

    W_fox: float = parameter(3.8, "prey/fox/day", "maximum kill rate of foxes")
    D_fox: float = parameter(0.13, "/ha", "half-saturation density for foxes", positive=True)
    m_fox: float = parameter(2.0, "", "exponent of the fox's functional response", low=1, high=20)
    B_fox: float = parameter(0.0008, "/ha", "most adult foxes")
    Y_fox: float = parameter(11.0, "/ha", "lemmings at which adult foxes reach half")
    B_young_fox: float = parameter(0.0028, "/ha", "most young foxes")
    Y_young_fox: float = parameter(5.3, "/ha", "lemmings at which young foxes reach half")
    k_fox: float = parameter(0.36, "/day", "growth rate of young foxes")
    h_fox: float = parameter(9.0, "days", "age at which young foxes are half grown")
    arrival_fox: float = _day(191.0, "foxes arrive")
    birth_fox: float = _day(236.0, "foxes give birth")
    departure_fox: float = _day(365.0, "foxes leave")

    W_owl: float = parameter(4.7, "prey/owl/day", "maximum kill rate of owls")
    D_owl: float = parameter(1.08, "/ha", "half-saturation density for owls", positive=True)
    m_owl: float = parameter(2.0, "", "exponent of the owl's functional response", low=1, high=20)
    B_owl: float = parameter(0.00366, "/ha", "most adult owls")
    Y_owl: float = parameter(2.86, "/ha", "lemmings at which adult owls reach half", low=2)
    B_young_owl: float = parameter(0.011, "/ha", "most young owls")
    Y_young_owl: float = parameter(4.0, "/ha", "lemmings at which young owls reach half", low=2)
    k_owl: float = parameter(0.36, "/day", "growth rate of young owls")
    h_owl: float = parameter(9.0, "days", "age at which young owls are half grown")
    arrival_owl: float = _day(191.0, "owls arrive")
    birth_owl: float = _day(246.0, "owls hatch")
    departure_owl: float = _day(343.0, "owls leave")

    W_skua: float = parameter(4.4, "prey/skua/day", "maximum kill rate of skuas")
    D_skua: float = parameter(2.2, "/ha", "half-saturation density for skuas", positive=True)
    m_skua: float = parameter(4.0, "", "exponent of the skua's functional response", low=1, high=20)
    B_skua: float = parameter(0.02, "/ha", "adult skuas")
    B_young_skua: float = parameter(0.016, "/ha", "most young skuas")
    Y_young_skua: float = parameter(
        6.0, "/ha", "lemmings at which young skuas reach half", positive=True
    )
    k_skua: float = parameter(0.464, "/day", "growth rate of young skuas")
    h_skua: float = parameter(4.55, "days", "age at which young skuas are half grown")
    arrival_skua: float = _day(226.0, "skuas arrive")
    birth_skua: float = _day(265.0, "skuas hatch")
    departure_skua: float = _day(297.0, "skuas leave")

    N_start: float = starting_density(0.1, "lemmings")
    P_start: float = starting_density(0.001, "stoats", positive=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for j in self._generalists():
            if not j.arrival <= j.birth <= j.departure:
                raise InputError(
                    f"{self.name}: arrival_{j.species}, birth_{j.species} and "
                    f"departure_{j.species} are days {j.arrival:g}, {j.birth:g} and "
                    f"{j.departure:g}. Give them in that order; day 0 is 22 October."
                )

    def _generalists(self) -> list[_Generalist]:
        # There is no Y_skua: as many skuas come whatever the lemmings do.
        values = {**vars(self), "Y_skua": math.nan}
        symbols = [item.name for item in fields(_Generalist)[1:]]
        return [
            _Generalist(name, *(values[f"{symbol}_{name}"] for symbol in symbols))
            for name in self._summer_predators
        ]

    def _start(self) -> dict[str, float]:
        return {"lemming": self.N_start, "stoat": self.P_start if self.stoat else 0.0}

    def _has(self, species: str) -> bool:
        return (
            getattr(self, species) if species in self._summer_predators else super()._has(species)
        )

    def _equations(
        self,
        summer_predators: Sequence[tuple[int, _Generalist, bool]],
        at_snowmelt: float | None,
        tau: float,
        N: float,
        P: float,
    ) -> Rates:
        p = self
        r, M = (p.rw, N) if at_snowmelt is None else (p.rs, at_snowmelt)
        kills, numbers = [p.c * P * N * N / (p.D * p.D + N * N), 0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        for i, j, breeding in summer_predators:
            numbers[i] = j.density(DAYS * tau, M, breeding=breeding)
            kills[1 + i] = DAYS * j.W * numbers[i] * N**j.m / (j.D**j.m + N**j.m)
        mortality = p.dh - (p.dh - p.dl) * (0.5 + math.atan(p.b * (N - p.D)) / math.pi)
        return (r - sum(kills) / N, -mortality), kills, numbers

    def _year(self, community: Community, rng: np.random.Generator) -> Array:
        present = [(i, j) for i, j in enumerate(self._generalists()) if self._has(j.species)]
        dates = {0.0, self.snowmelt, self.birth_stoat, DAYS}
        dates.update(day for _, j in present for day in (j.arrival, j.birth, j.departure))
        days, at_snowmelt = sorted(dates), None
        for day, following in zip_longest(days, days[1:]):
            if day == self.snowmelt:
                census = community.densities()
                at_snowmelt = float(census[0])
            if day == self.birth_stoat:
                community.multiply("stoat", 1 + self.v)
            if following is not None:
                here = [
                    (i, j, j.birth <= day) for i, j in present if j.arrival <= day < j.departure
                ]
                community.advance(partial(self._equations, here, at_snowmelt), following / DAYS)
        return census
