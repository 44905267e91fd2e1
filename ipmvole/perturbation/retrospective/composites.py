"""Project all the composite IPMs, which mix the rates of two phases, together.

The `composite axes` of an array are one for each rate that differs between the phases, in the order
of `Composites.axes`. An axis has length 1 where that rate makes no difference, so shared work is
done once. The composites of several draws have an axis for the draw before all those. Rates that
are in one group share an axis, which has the group's name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.errors import InputError, Note
from ipmvole.ipm.flows import Flow, Survive
from ipmvole.ipm.graph import Curve, Route
from ipmvole.ipm.mesh import Ages, midpoints_of, summed
from ipmvole.ipm.solving.kernel import Kernel, checked_amount
from ipmvole.messages import listing
from ipmvole.perturbation.retrospective.decomposition import NO_GROUPS, Groups, grouped, origins
from ipmvole.perturbation.retrospective.stacks import Stack, stacked

MOST_RATES = 12
"""So many rates may differ at once, which makes 4,096 composites."""
_RESCALE_EVERY = 8
_ROUNDING = 1e-9


class ByState(dict[str, Array]):
    """This holds an array `[composite axes, cell]` for each state."""

    def total(self) -> Array:
        return added([summed(part) for part in self.values()])

    def dot(self, other: "ByState") -> Array:
        return added([np.vecdot(part, other[state]) for state, part in self.items()])

    def weighted_total(self, terms: Sequence[tuple[str, Array]]) -> Array:
        """Return the sum over states and cells, with these weights."""
        return added([np.vecdot(self[state], weights) for state, weights in terms] or [np.zeros(1)])

    def times(self, factor: Array) -> "ByState":
        return ByState({state: part * factor[..., None] for state, part in self.items()})

    def plus(self, other: "ByState") -> "ByState":
        return ByState({state: part + other[state] for state, part in self.items()})

    def vector(self, index: tuple[int, ...]) -> Array:
        """Return the values of one composite as `[cell]`.

        The arrays must have all their axes in full.
        """
        return np.concatenate([part[index] for part in self.values()])

    def put(self, index: tuple[int, ...], parts: dict[str, Array]) -> None:
        for state, part in parts.items():
            self[state][index] = part


def added(terms: Sequence[Array]) -> Array:
    return sum(terms[1:], terms[0])


def _placed(values: Array, axis: int, axes: int) -> Array:
    """Reshape `[..., phase, cell]` to `[..., composite axes, cell]`, with the phase on the given
    axis.
    """
    *draws, phases, cells = values.shape
    return values.reshape(*draws, *(1,) * axis, phases, *(1,) * (axes - axis - 1), cells)


def differing(before: Stack, after: Stack, groups: Groups = NO_GROUPS) -> list[str]:
    """Return the rates, or groups, that differ.

    Growth comes first, as its matrix products cost most.
    """
    graph, owners = before.first.graph, before.first.owners
    names = {owners[c.label] for c, own in before.values.items() if (own != after.values[c]).any()}
    for route, own in before.shares.items():
        # Two sets of measured sizes can differ in more than their mean and SD.
        if (
            route.size is not None
            and route.size not in names
            and (own != after.shares[route]).any()
        ):
            names.add(route.size)
    growth = [flow.size for flow in graph.flows if isinstance(flow, Survive)]
    others = [name for flow in graph.flows for name in (flow.size, *flow.uses)]
    return grouped([name for name in (*growth, *others) if name in names], groups)


def check_few(rates: Sequence[str], before: str | None, after: str | None) -> None:
    if len(rates) > MOST_RATES:
        raise InputError(
            f'Comparing "{before}" with "{after}" switches {len(rates)} rates '
            f"({listing(rates)}), which makes {2 ** len(rates):,} composites. At most "
            f"{MOST_RATES} may differ at once: join those that act together with groups=."
        )


def survival_notes(most_survival: Mapping[str, float], place: str) -> list[Note]:
    """Return a warning for each state whose survival exceeds 1 in some composite."""
    messages = [
        f'{place}: in some composites, survival from "{source}" adds up to {survival:.3g}, and '
        "they are used as they are. To avoid it, declare one rate for survival and others for "
        "where survivors go."
        for source, survival in most_survival.items()
        if survival > 1 + _ROUNDING
    ]
    return [Note("warning", "interactions", message) for message in messages]


@dataclass(frozen=True, eq=False)
class Spread:
    """A spread distributes the flows of one route over the cells that they reach.

    Attributes:
        shares: `[..., phase, from, to]`, with one phase if both agree, and one row if the cell that
            is left makes no difference in either.
        axis: where the phase lies among the axes of the rates.
    """

    shares: Array
    axis: int

    @property
    def ignores_origin(self) -> bool:
        """Return whether size on arrival is independent of the cell that is left."""
        return self.shares.shape[-2] == 1

    def by_composite(self, rates: int) -> Array:
        """Return the shares as `[composite axes, from × to]`, for composites of so many rates."""
        return _placed(self.shares.reshape(*self.shares.shape[:-2], -1), self.axis, rates)

    def _rates(self, dimensions: int) -> int:
        return dimensions + 2 - self.shares.ndim

    def forward(self, leaving: Array) -> Array:
        """Turn those who leave, `[..., from]`, into those who arrive, `[..., to]`."""
        if self.ignores_origin:
            return leaving * _placed(self.shares[..., 0, :], self.axis, self._rates(leaving.ndim))
        return self._through(leaving, self.shares)

    def backward(self, values: Array) -> Array:
        """Turn values on arrival, `[..., to]`, into their means by origin, `[..., from]`."""
        return self._through(values, self.shares.mT)

    def _through(self, rows: Array, matrices: Array) -> Array:
        """Multiply each composite's row by the matrix of the phase that it takes the distribution
        from.
        """
        first = matrices.ndim - 3
        rows = rows.swapaxes(first, first + self.axis)
        product = rows.reshape(*rows.shape[: first + 1], -1, rows.shape[-1]) @ matrices
        apart = product.reshape(*product.shape[:-2], *rows.shape[first + 1 : -1], -1)
        return apart.swapaxes(first, first + self.axis)


@dataclass(frozen=True, eq=False)
class SpreadByAge(Spread):
    """This spreads flows into or out of a state with ages, one age at a time.

    Attributes:
        moves: as `Graph.moves` gives them.
        cells: the number of cells of the state that is reached.
    """

    moves: list[tuple[slice, slice]]
    cells: int

    @property
    def ignores_origin(self) -> bool:
        return False

    def _from(self, source: slice) -> Spread:
        return Spread(
            self.shares if super().ignores_origin else self.shares[..., source, :], self.axis
        )

    def forward(self, leaving: Array) -> Array:
        parts = []
        for source, _ in self.moves:
            spread, own = self._from(source), leaving[..., source]
            parts.append(spread.forward(summed(own)[..., None] if spread.ignores_origin else own))
        arriving = np.zeros((*parts[0].shape[:-1], self.cells))
        for (_, target), part in zip(self.moves, parts, strict=True):
            arriving[..., target] += part
        return arriving

    def backward(self, values: Array) -> Array:
        parts = [self._from(source).backward(values[..., target]) for source, target in self.moves]
        shape = (*parts[0].shape[:-1], self.moves[0][0].stop)
        return np.concatenate([np.broadcast_to(part, shape) for part in parts], axis=-1)


@dataclass(frozen=True, eq=False)
class Bundle:
    """A bundle holds the flows that reach one state by one route, and so are spread together.

    Attributes:
        flows: the source and the amount of each.
        moves: as `Graph.moves` gives them.
    """

    target: str
    spread: Spread
    flows: list[tuple[str, Array]]
    moves: list[tuple[slice, slice]]


class Composites:
    """These are the mixtures of the kernels of two phases, for the estimate or for several draws.

    Attributes:
        draws: the length of the axis for draws, or nothing if there is a single pair of kernels.
        axes: the rates, or groups, that differ. If none does, one stands in, so that arrays keep
            an axis.
        amounts: for each flow, by composite and the cell that it leaves.
        spreads: for each route.
    """

    def __init__(self, before: Stack, after: Stack, groups: Groups = NO_GROUPS) -> None:
        self.groups = groups
        self._stacks, self.kernels = (before, after), (before.first, after.first)
        self.graph, self.draws = before.first.graph, (before.size,) if before.size > 1 else ()
        self.differing = differing(before, after, groups)
        self.axes = self.differing or grouped(self.graph.users, groups)[:1]
        phases = before.first.phase, after.first.phase
        check_few(self.axes, *phases)
        self.shape = self.draws + (2,) * len(self.axes)
        self.amounts: list[Array] = []
        bundles: dict[tuple[str, Route, bool], list[tuple[Flow, Array]]] = {}
        for flow, route in zip(self.graph.flows, self.graph.routes, strict=True):
            values = {name: self._along(Curve(name, route.source)) for name in flow.uses}
            place = 'In a composite of "{}" and "{}", {}'.format(*phases, flow)
            amount = checked_amount(flow, values, route.source, place)
            self.amounts.append(amount if amount.ndim > 1 else self._shared(amount))
            older = isinstance(flow, Survive) and isinstance(route.source, Ages)
            bundles.setdefault((flow.target, route, older), []).append((flow, self.amounts[-1]))
        self.spreads = {route: self._spread(route) for route in dict.fromkeys(self.graph.routes)}
        self.bundles = [
            Bundle(
                target,
                self._by_age(flows[0][0], route),
                [(flow.source, amount) for flow, amount in flows],
                self.graph.moves(flows[0][0]),
            )
            for (target, route, _), flows in bundles.items()
        ]

    def _shared(self, values: Array) -> Array:
        return values.reshape(*(1,) * len(self.shape), -1)

    def _along(self, curve: Curve) -> Array:
        axis = self._axis(curve.label)
        each = [stack.values[curve] for stack in self._stacks[: 1 if axis is None else 2]]
        both = np.concatenate(each, axis=1).reshape(*self.draws, len(each), -1)
        return _placed(both, axis or 0, len(self.axes))

    def _spread(self, route: Route) -> Spread:
        axis = None if route.size is None else self._axis(route.size)
        shares = stacked([one.shares[route] for one in self._stacks[: 1 if axis is None else 2]], 1)
        return Spread(shares if self.draws else shares[0], axis or 0)

    def _by_age(self, flow: Flow, route: Route) -> Spread:
        spread, target = self.spreads[route], self.graph.states[flow.target]
        if not (isinstance(route.source, Ages) or isinstance(target, Ages)):
            return spread
        moves, cells = self.graph.moves(flow), midpoints_of(target).size
        return SpreadByAge(spread.shares, spread.axis, moves, cells)

    def _axis(self, rate: str) -> int | None:
        name = self.groups.get(rate, rate)
        return self.axes.index(name) if name in self.axes else None

    def most_survival(self) -> dict[str, float]:
        """Return, by state, the highest survival in any composite.

        Mixing phases can take it above 1.
        """
        leaving: dict[str, list[Array]] = {}
        for flow, route, amount in zip(
            self.graph.flows, self.graph.routes, self.amounts, strict=True
        ):
            if isinstance(flow, Survive):
                taken = (
                    self.spreads[route].backward(self._shared(np.ones(route.target.cells)))
                    if route.within and route.target
                    else 1.0
                )
                leaving.setdefault(flow.source, []).append(amount * taken)
        return {state: float(added(amounts).max()) for state, amounts in leaving.items()}

    def same_for_all(self, vector: Array) -> ByState:
        return ByState(self.graph.split(self._shared(vector)))

    def in_order(self, values: Array, rates: Sequence[str]) -> Array:
        """Rearrange `[composite axes]` as `[draw, mixture]`, in the order of `origins` for these
        rates.

        `rates` holds all that differ, and may hold more.
        """
        if values.shape != self.shape:
            values = np.broadcast_to(values, self.shape)
        by_draw = values.reshape(self._stacks[0].size, -1)
        return by_draw.take(_positions(tuple(self.axes), tuple(rates)), axis=1)

    def kernel(self, index: Sequence[int]) -> Kernel:
        """Return the one composite at this position in `shape`."""
        pair = [stack.kernel(index[0] if self.draws else 0) for stack in self._stacks]
        origin = dict(zip(self.axes, index[len(self.draws) :], strict=True))
        return Kernel.mixed(
            {name: pair[origin.get(self.groups.get(name, name), 0)] for name in pair[0].rates}
        )

    def forward(self, now: ByState) -> ByState:
        """Return K n, the populations one step later."""
        arriving: dict[str, list[Array]] = {state: [] for state in now}
        for bundle in self.bundles:
            target, spread, flows = bundle.target, bundle.spread, bundle.flows
            if spread.ignores_origin:
                leaving = [np.vecdot(amount, now[source])[..., None] for source, amount in flows]
            else:
                leaving = [amount * now[source] for source, amount in flows]
            arriving[target].append(spread.forward(added(leaving)))
        return _gathered(arriving, now)

    def backward(self, values: ByState) -> ByState:
        """Return Kᵀ v, the value of a member of each cell now, given the values one step later."""
        gains: dict[str, list[Array]] = {state: [] for state in values}
        for bundle in self.bundles:
            target, spread, flows = bundle.target, bundle.spread, bundle.flows
            on_arrival = spread.backward(values[target])
            for source, amount in flows:
                gains[source].append(amount * on_arrival)
        return _gathered(gains, values)

    def _weights_by_source(self, state: str, weights: Array) -> list[tuple[str, Array]]:
        """Return, by source, what a member of each cell adds to a weighted sum over `state` a step
        later.
        """
        terms: list[tuple[str, Array]] = []
        for bundle in self.bundles:
            target, spread, flows = bundle.target, bundle.spread, bundle.flows
            if target == state:
                on_arrival = spread.backward(self._shared(weights))
                terms += [(source, amount * on_arrival) for source, amount in flows]
        return terms

    def transients(self, start: Array, horizons: Sequence[int]) -> dict[int, dict[str, Array]]:
        """Return, by horizon, the geometric mean of growth up to it and the mean masses at it.

        `start` is `[draw, cell]`. Sums at a horizon are read off the populations one step earlier,
        which saves a projection.
        """
        graph, found = self.graph, {}
        masses = {state: midpoints_of(mesh) for state, mesh in graph.states.items()}
        counts = {
            state: self._weights_by_source(state, np.ones(z.size)) for state, z in masses.items()
        }
        weights = {
            state: self._weights_by_source(state, masses[state]) for state in graph.means.values()
        }
        shares = (start / start.sum(axis=-1, keepdims=True)).reshape(*self.draws, 1, -1)
        now = ByState(graph.split(_placed(shares, 0, len(self.axes))))
        taken_out = np.zeros(self.shape)
        for step in range(1, max(horizons) + 1):
            if step > 1:
                now = self.forward(now)
            if step % _RESCALE_EVERY == 0:
                total = now.total()
                total[total == 0] = 1
                now, taken_out = now.times(1 / total), taken_out + np.log(total)
            if step in horizons:
                numbers = {state: now.weighted_total(terms) for state, terms in counts.items()}
                growth = added(list(numbers.values())) ** (1 / step) * np.exp(taken_out / step)
                found[step] = {"lambda": growth} | {
                    name: now.weighted_total(weights[state]) / numbers[state]
                    for name, state in graph.means.items()
                }
        return found


@lru_cache(maxsize=64)
def _positions(axes: tuple[str, ...], rates: tuple[str, ...]) -> IntArray:
    """Return where each mixture of `rates` lies in a flattened array with these axes."""
    strides = [2 ** axes[::-1].index(name) if name in axes else 0 for name in rates]
    return origins(len(rates)) @ strides


def _gathered(terms: dict[str, list[Array]], like: ByState) -> ByState:
    return ByState({s: added(parts) if parts else 0 * like[s] for s, parts in terms.items()})
