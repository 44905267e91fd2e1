"""Integrate a predator-prey model through the smooth stretches between its dated events."""

import math
import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import ClassVar, Literal

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ipmvole._types import Array
from ipmvole.cycles.model import Link, Model, Run, parameter

Rates = tuple[Sequence[float], Sequence[float], Sequence[float]]
"""The equations return each resident's growth per head, the kills per hectare and year on each
link, and the density of each summer predator.
"""
Equations = Callable[..., Rates]
"""The equations take the time of year, from 0 to 1, and the density of each resident."""

DIVERGENCE = 1e6
"""A run stops above this density per hectare."""
SAMPLES_PER_YEAR = 200
_SAMPLES = np.arange(1, SAMPLES_PER_YEAR + 1) / SAMPLES_PER_YEAR
_TOLERANCE = 1e-7
_EVALUATIONS_PER_STRETCH = 25_000
# The solver's trial steps may go anywhere; between these log densities the equations stay finite.
_FLOOR, _CEILING = -600.0, math.log(10 * DIVERGENCE)
# Neither LSODA in older SciPy nor the warning filters can be shared by a Dask worker's threads.
_solver_lock = threading.Lock()


class _Stopped(Exception):
    def __init__(self, outcome: Literal["diverged", "failed"], time: float, note: str) -> None:
        self.outcome, self.time, self.note = outcome, time, note


class Community:
    """A community is the state of one run, which a model steps through its year.

    Residents have an equation each; one that starts at zero stays there. Summer predators have
    none, as their numbers follow from the prey's. The solver works on the change in log density
    since it last started, so its error is relative however rare a species becomes.
    """

    def __init__(self, start: Mapping[str, float], links: int, detail: bool) -> None:
        self.residents = list(start)
        self.logs = np.array([math.log(x) if x > 0 else -math.inf for x in start.values()])
        self.year, self.tau = 0, 0.0
        self.killed = np.zeros(links)
        self.detail = detail
        self.samples: list[Array] = []

    def densities(self) -> Array:
        return np.exp(self.logs)

    def multiply(self, species: str, factor: float) -> None:
        """Multiply a species' density at once, as in a pulse of births."""
        self.logs[self.residents.index(species)] += math.log(factor)

    def new_year(self) -> Array:
        """Begin the next year, and return the kills `[link]` of the year that ended."""
        killed, self.killed = self.killed, np.zeros_like(self.killed)
        self.year, self.tau = self.year + 1, 0.0
        return killed

    def advance(self, equations: Equations, until: float) -> tuple[Array, Array]:
        """Integrate to the time of year `until`; return the times and densities on the way."""
        inside = _SAMPLES[(self.tau + 1e-9 < _SAMPLES) & (until - 1e-9 > _SAMPLES)]
        taus = np.concatenate([[self.tau], inside, [until]])
        count = self.logs.size
        solved = self._solve(equations, taus)
        logs = self.logs + solved[:, :count]
        over = np.flatnonzero((logs > math.log(DIVERGENCE)).any(axis=1))
        sound = int(over[0]) if over.size else len(logs)
        densities = np.exp(logs[:sound])
        if self.detail:
            self._record(equations, taus[:sound], densities)
        if over.size:
            species = self.residents[int(logs[sound].argmax())]
            note = f"The {species} passed {DIVERGENCE:,.0f} per ha in year {self.year + 1}."
            raise _Stopped("diverged", self.year + taus[sound], note)
        if sound < taus.size:
            note = (
                f"In year {self.year + 1} the densities change too abruptly for the solver. "
                "Check the parameters and their units."
            )
            raise _Stopped("failed", self.year + taus[sound - 1], note)
        self.logs, self.tau = logs[-1], until
        self.killed += np.maximum(solved[-1, count:], 0)
        return taus, densities

    def _solve(self, equations: Equations, taus: Array) -> Array:
        """Return the changes in log density, and then the summed kills, as `[time, quantity]`.

        There is a row for each of `taus`, or for as many as the solver could reach.
        """
        exp, start = math.exp, self.logs.tolist()
        # A resident that is absent has no floor.
        bounds = [(x, _FLOOR if x > -math.inf else x) for x in start]

        def derivatives(state: Array, tau: float) -> Sequence[float]:
            densities = [
                exp(floor if x + z < floor else _CEILING if x + z > _CEILING else x + z)
                for (x, floor), z in zip(bounds, state.tolist(), strict=False)
            ]
            growth, kills, _ = equations(tau, *densities)
            return (*growth, *kills)

        zeros = np.zeros(len(start) + self.killed.size)
        if taus[-1] - taus[0] < 1e-12:
            return np.tile(zeros, (taus.size, 1))
        with _solver_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            try:
                solved, report = odeint(
                    derivatives,
                    zeros,
                    taus,
                    tcrit=taus[-1:],
                    rtol=_TOLERANCE,
                    atol=_TOLERANCE,
                    # LSODA's own guess is zero, and it prints so, when the rates are absurd.
                    h0=min(1e-6, taus[1] - taus[0]),
                    mxstep=5000,
                    full_output=True,
                )
            except ArithmeticError:
                return zeros[None]
        # After a failure the solver's output is uninitialised memory.
        reached = (report["tcur"] >= taus[1:] - 1e-12) & np.isfinite(solved[1:]).all(axis=1)
        reached &= report["nfe"] <= _EVALUATIONS_PER_STRETCH
        return solved if reached.all() else solved[: 1 + int(reached.argmin())]

    def _record(self, equations: Equations, taus: Array, densities: Array) -> None:
        """Keep the regular samples. One that falls on an event shows the state before it."""
        steps = taus * SAMPLES_PER_YEAR
        keep = np.abs(steps - steps.round()) < 1e-7
        keep[:1] &= not self.samples
        floor = np.where(self.logs > -math.inf, math.exp(_FLOOR), 0)
        if keep.any():
            arguments = np.column_stack([taus, np.maximum(densities, floor)])[keep]
            _, kills, summer_predators = zip(*starmap(equations, arguments.tolist()), strict=True)
            time = (self.year * SAMPLES_PER_YEAR + steps[keep].round()) / SAMPLES_PER_YEAR
            self.samples.append(np.column_stack([time, densities[keep], summer_predators, kills]))


@dataclass(frozen=True, kw_only=True)
class PredatorPrey(Model):
    """This is the base of the differential equations whose seasons and events repeat every year."""

    _years = 150
    _first_year = 50
    _links: ClassVar[tuple[Link, ...]]
    _summer_predators: ClassVar[tuple[str, ...]] = ()

    start_spread: float = parameter(
        1.0, "", "each run's starting densities are scaled at random by 1/x to x", low=1, high=100
    )

    @abstractmethod
    def _start(self) -> dict[str, float]:
        """Return the residents' densities at time 0."""

    @abstractmethod
    def _year(self, community: Community, rng: np.random.Generator) -> Array:
        """Take the community through one year, and return its census."""

    def _has(self, species: str) -> bool:
        return self._start().get(species, 1) > 0

    @property
    def prey(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(prey for _, prey in self._links if self._has(prey)))

    @property
    def stochastic(self) -> bool:
        return self.start_spread > 1

    def _run(self, years: int, rng: np.random.Generator, detail: bool) -> Run:
        spread = (1 / self.start_spread, self.start_spread)
        start = {name: x * rng.uniform(*spread) for name, x in self._start().items()}
        community = Community(start, len(self._links), detail)
        censuses, kills, stop = [], [], None
        try:
            for _ in range(years):
                censuses.append(self._year(community, rng))
                kills.append(community.new_year())
        except _Stopped as stopped:
            stop = stopped

        def columns(rows: Sequence, names: Sequence) -> dict:
            table = np.vstack([np.empty((0, len(names))), *rows])
            return dict(zip(names, table.T, strict=True))

        species = [*start, *self._summer_predators]
        present = [name for name in species if self._has(name)]
        links = [link for link in self._links if all(map(self._has, link))]
        census, killed = columns(censuses, list(start)), columns(kills, self._links)
        samples = columns(community.samples, ["time", *species, *self._links])
        return Run(
            outcome=stop.outcome if stop else "completed",
            end=round(float(stop.time if stop else years), 9),
            note=stop.note if stop else "",
            census={name: census[name] for name in present if name in census},
            kills={link: killed[link] for link in links},
            time=samples["time"],
            densities={name: samples[name] for name in present},
            kill_rates={link: samples[link] for link in links},
        )


def starting_density(default: float, species: str, *, positive: bool = True) -> float:
    meaning = f"{species} at the start"
    return parameter(default, "/ha", meaning, positive=positive, high=DIVERGENCE / 100)
