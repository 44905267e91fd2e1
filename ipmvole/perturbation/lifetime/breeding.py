"""Model what happens to one individual in a step: its breeding, its offspring and its survival.

A kernel holds only means. A probability that both a `Survive` and a `Reproduce` flow of a state
use, such as survival to the breeding season or fatal flowering, is one event that links the two.
Setting such rates to 0 and to 1 in the flows gives the means for each outcome.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Literal

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.flows import Flow, Reproduce, Survive
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.messages import listing

Offspring = Literal["poisson", "bernoulli"]
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Step:
    """This holds the outcomes of one step for a member of each cell.

    Attributes:
        chance: `[cell]`, the probability that it reproduces.
        mean, square: `[cell]`, the mean and mean square of its number of recruits.
        without: the survival matrix for steps in which it does not reproduce.
        weighted: the survival matrix, with each outcome weighted by its recruits.
    """

    chance: Array
    mean: Array
    square: Array
    without: Blocks
    weighted: Blocks


@dataclass(frozen=True)
class Breeding:
    """These rules read a life cycle's flows as events in the life of an individual.

    Attributes:
        events: by state, the rates that are probabilities of something that does or does not
            happen to its members.
        named: the events that make up reproducing. Without any, it is leaving a recruit.
        offspring: the distribution of the number of recruits, given the outcomes of the events.
        thinning: the other probabilities of reproduction, which act on each offspring separately.
    """

    events: Mapping[str, tuple[str, ...]]
    named: tuple[str, ...]
    offspring: Offspring
    thinning: tuple[str, ...]

    @classmethod
    def of(
        cls, kernels: Sequence[Kernel], named: Sequence[str], offspring: Offspring
    ) -> "Breeding":
        graph, events, thinning = kernels[0].graph, {}, []

        def used(kind: type[Flow], state: str | None = None) -> list[str]:
            flows = (f for f in graph.flows if isinstance(f, kind) and state in (f.source, None))
            return list(dict.fromkeys(name for flow in flows for name in flow.uses))

        if unknown := [name for name in named if name not in used(Reproduce)]:
            raise InputError(
                f"breeding names {listing(unknown)}, but the rates of the Reproduce flows are "
                f"{listing(used(Reproduce))}."
            )
        for state in graph.states:
            linking = [n for n in used(Reproduce, state) if n in (*named, *used(Survive, state))]
            chances = [
                n for n in used(Reproduce, state) if all(_is_event(k, state, n) for k in kernels)
            ]
            events[state] = tuple(name for name in chances if name in linking)
            thinning += [name for name in chances if name not in linking]
            if wrong := [name for name in linking if name in named and name not in events[state]]:
                raise InputError(
                    f'breeding names {listing(wrong)}, which in state "{state}" is not a '
                    "probability that the flows are proportional to. Declare the probability of "
                    "breeding as a rate of its own, as in lambda r: r.flowering * r.seeds."
                )
        return cls(events, tuple(named), offspring, tuple(dict.fromkeys(thinning)))

    def step(self, kernel: Kernel) -> Step:
        graph = kernel.graph
        chance, mean, square = np.zeros((3, graph.length))
        without, weighted = ([np.zeros(one.size) for one in kernel.amounts] for _ in range(2))
        for state, cells in graph.cells.items():
            for happened, weight, amounts in _outcomes(kernel, state, self.events[state]):
                recruits = self._recruits(kernel, state, amounts, weight)
                if self.named:
                    own = [happened[name] for name in self.named if name in happened]
                    reproduces = (recruits > 0) * float(bool(own) and all(own))
                else:
                    reproduces = -np.expm1(-recruits) if self.offspring == "poisson" else recruits
                chance[cells] += weight * reproduces
                mean[cells] += weight * recruits
                square[cells] += weight * recruits * (1 + recruits * (self.offspring == "poisson"))
                for index, amount in amounts.items():
                    without[index] += weight * amount * (1 - reproduces)
                    weighted[index] += weight * amount * recruits
        return Step(chance, mean, square, *(kernel.blocks(Survive, a) for a in (without, weighted)))

    def _recruits(
        self, kernel: Kernel, state: str, amounts: Mapping[int, Array], weight: Array
    ) -> Array:
        """Return the mean recruits `[cell]` in one outcome, after checking that it is possible."""
        graph = kernel.graph
        recruits, survival = np.zeros((2, weight.size))
        for index, amount in amounts.items():
            route = graph.routes[index]
            arriving = amount * kernel.shares(route).sum(axis=0)
            if isinstance(graph.flows[index], Reproduce):
                recruits += arriving
            else:
                survival += arriving if route.within else amount
        least = np.min([recruits, *amounts.values()], axis=0)
        if ((weight > 0) & ((least < -_ROUNDING) | (survival > 1 + _ROUNDING))).any():
            raise InputError(
                f'{place_of("life events", kernel.phase)}: the flows from "{state}" are negative, '
                f"or survival exceeds 1, when {listing(self.events[state])} are set to 0 or 1. "
                "Write each as a probability given the others: r.survival * (1 - r.flowering)."
            )
        if self.offspring == "bernoulli" and (recruits[weight > 0] > 1 + _ROUNDING).any():
            raise InputError(
                f'{place_of("life events", kernel.phase)}: a parent in "{state}" has up to '
                f'{recruits.max():.4g} recruits in a step. offspring="bernoulli" allows at most '
                'one: use "poisson".'
            )
        return recruits


def _outcomes(
    kernel: Kernel, state: str, events: Sequence[str]
) -> Iterator[tuple[dict[str, int], Array, dict[int, Array]]]:
    """Yield each combination of outcomes of the events.

    With it come its probability `[cell]`, and the amounts of the flows that leave the state, by
    their position in the life cycle.
    """
    graph = kernel.graph
    ones = np.ones(graph.cells[state].stop - graph.cells[state].start)
    chances = {name: kernel.values[Curve(name, graph.states[state])] for name in events}
    for outcome in product((0, 1), repeat=len(events)):
        happened = dict(zip(events, outcome, strict=True))
        weight = ones * prod(chances[n] if happened[n] else 1 - chances[n] for n in events)
        fixed = {name: value * ones for name, value in happened.items()}
        amounts = {
            index: ones * flow.amount(kernel.values_for(flow) | fixed)
            for index, flow in enumerate(graph.flows)
            if flow.source == state
        }
        yield happened, weight, amounts


def _is_event(kernel: Kernel, state: str, name: str) -> bool:
    """Return whether a rate is a probability, and the flows are the means over its two outcomes."""
    with np.errstate(all="ignore"):
        (_, without, never), (_, chance, always) = _outcomes(kernel, state, [name])
        return bool(min(without.min(), chance.min()) >= 0) and all(
            np.allclose(without * never[index] + chance * always[index], kernel.amounts[index])
            for index in never
        )
