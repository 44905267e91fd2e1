"""Check that the meshes are wide enough, and fine enough."""

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.ipm.flows import Flow, Reproduce, Survive
from ipmvole.ipm.functions import (
    at_age,
    depends_on_other_masses,
    functions_of,
    place_of,
    plural,
)
from ipmvole.ipm.graph import MOST_CELLS, Route
from ipmvole.ipm.mesh import Mesh, ages_in, mesh_in, midpoints_of
from ipmvole.ipm.regressions.uses import regression_notes
from ipmvole.ipm.solving.cells import law_shares, tails
from ipmvole.ipm.solving.kernel import Arrival, Kernel
from ipmvole.ipm.two_stages import TwoStages

# At this SD, in cells, the midpoint rule is out by 0.2%; at half a cell, by 1.4%.
_NARROWEST_SD = 0.6
_MOST_ERROR = 0.002
_MOST_SHIFT = 0.1
_MOST_SLOWED_CELLS = 3
_MOST_EVICTED = 0.01
_MOST_CHANGE = 0.001
_WHO: dict[type[Flow], str] = {Survive: "survivors", Reproduce: "recruits"}
_FATES = {
    "rescale": "were put back by rescaling",
    "truncate": "were put back by truncation",
    "none": "are lost as if they died",
    "lose": "are lost as if they died",
    "ends": "were put in its end cells",
    "discrete_extrema": "were put in its end cells",
}


def mesh_checks(kernel: Kernel) -> dict[str, float]:
    """Measure how results move when the cells are doubled, and the shares that fall outside the
    meshes.
    """
    row: dict[str, float] = {}
    finer = kernel.finer.responses() if kernel.finer else {}
    for name, value in kernel.responses().items():
        row |= {name: value, f"{name}_change": finer.get(name, np.nan) - value}
    for kind, who in _WHO.items():
        row[f"{who}_evicted"] = _share(sum(_evicted(kernel, kind).values(), np.zeros(2)))
    growth = [kernel.arrivals[route] for _, route, _ in kernel.flows(Survive) if route.target]
    row["worst_cell_evicted"] = max((float(_off_mesh(one).max()) for one in growth), default=0.0)
    return row


def mesh_notes(kernel: Kernel) -> list[Note]:
    return [*quick_notes(kernel), *_doubling_notes(kernel)]


def quick_notes(kernel: Kernel) -> list[Note]:
    """Return those of `mesh_notes` that need no second kernel."""
    beyond = regression_notes(kernel.graph, kernel.rates, kernel.stable.vector, kernel.phase)
    return [*coarseness_notes(kernel), *_eviction_notes(kernel), *_function_notes(kernel), *beyond]


def undefined_notes(kernel: Kernel) -> list[Note]:
    states = kernel.graph.means.values()
    about: dict[str, str | None] = {f"mean {state} {kernel.graph.noun}": state for state in states}
    return [
        undefined(place_of(what, kernel.phase), reason)
        for what, state in (about or {"stable distribution": None}).items()
        if (reason := kernel.why_undefined(state))
    ]


def undefined(place: str, reason: str) -> Note:
    return Note("warning", "undefined", f"{place}: undefined, because {reason}.")


def _off_mesh(arrival: Arrival) -> Array:
    return np.add(*tails(arrival.law, arrival.mesh))


def _evicted(kernel: Kernel, kind: type[Flow]) -> dict[tuple[str, Mesh], Array]:
    """Return the stable population's arrivals outside each mesh, and in all, by distribution and
    mesh.
    """
    stable = kernel.graph.split(kernel.stable.vector)
    found: dict[tuple[str, Mesh], Array] = {}
    for flow, route, amount in kernel.flows(kind):
        # Two routes that divide the sizes between them are one distribution.
        if (
            route.size is not None
            and route.target
            and not (route.within and route.within[0] > -np.inf)
        ):
            moving = stable[flow.source] * amount
            numbers = found.setdefault((route.size, route.target), np.zeros(2))
            numbers += _off_mesh(kernel.arrivals[route]) @ moving, moving.sum()
    return found


def _share(numbers: Array) -> float:
    outside, every = numbers
    return 0.0 if every == 0 else float(outside / every)


def _place(kernel: Kernel, rate: str) -> str:
    return place_of(kernel.graph.describe_rate(rate)[0], kernel.phase)


def coarseness_notes(kernel: Kernel) -> list[Note]:
    messages = []
    for route, arrival in kernel.arrivals.items():
        if route.size is not None and arrival.mesh.cells > 1:
            if kernel.integration == "cdf" or arrival.law.discrete:
                fault = _lost_growth(route, arrival)
            elif kernel.distributions[route.size].form == "Normal":
                fault = _too_narrow(kernel, route, arrival)
            else:
                fault = _midpoint_error(kernel, route, arrival)
            messages += [_place(kernel, route.size) + fault] if fault else []
    return [Note("warning", "mesh", message) for message in dict.fromkeys(messages)]


def _too_narrow(kernel: Kernel, route: Route, arrival: Arrival) -> str:
    mesh, cell, sd = arrival.mesh, int(arrival.sd.argmin()), arrival.sd.min()
    if sd >= _NARROWEST_SD * mesh.width:
        return ""
    many = plural(kernel.graph.noun)
    if kernel.eviction in ("rescale", "ends"):
        effect = f"Probabilities were rescaled to sum to 1, but {many} are rounded to cells"
    elif kernel.eviction == "none":
        effect = (
            "Probabilities that summed above 1 were scaled down to 1, and those that sum below 1 "
            "lose individuals"
        )
    else:
        effect = "Its probabilities need not sum to 1, so individuals may be made or lost"
    # A model of juveniles and adults is usually a fitted one, whose integration cannot be chosen.
    fitted = isinstance(kernel.graph, TwoStages)
    other = f"a narrower range of {many}" if fitted else 'integration="cdf"'
    return (
        f".sd: {sd:.3g}{kernel.graph.at(route.source, cell)} is too narrow for cells "
        f"{mesh.width:.3g} wide. {effect}. Use {np.ceil((mesh.upper - mesh.lower) / sd):.0f} "
        f"cells, or {other}."
    )


def _midpoint_error(kernel: Kernel, route: Route, arrival: Arrival) -> str:
    """Describe any error of the midpoint rule, which a skewed or bounded density can have at any
    SD.
    """
    mesh, outside = arrival.mesh, _off_mesh(arrival)
    shares = law_shares(arrival.law, mesh, "lose", "midpoint")
    error = shares.sum(axis=0) + outside - 1
    cell = int(np.abs(error).argmax())
    fault = f"{error[cell]:+.1%} in its total probability"
    if abs(error[cell]) <= _MOST_ERROR:
        # A uniform density that is a whole number of cells wide sums to 1 wherever its edges lie.
        error = np.where(
            outside == 0, mesh.midpoints @ shares - arrival.mean * shares.sum(axis=0), 0
        )
        cell = int(np.abs(error).argmax())
        if abs(error[cell]) <= _MOST_SHIFT * mesh.width:
            return ""
        fault = f"{error[cell]:+.2g} in its mean"
    return (
        f": the midpoint rule is out by {fault}"
        f"{kernel.graph.at(route.source, cell)}, with cells {mesh.width:.3g} wide. Use "
        'more cells, or integration="cdf".'
    )


def _lost_growth(route: Route, arrival: Arrival) -> str:
    """Describe any growth that is lost because it is too small to reach the edge of a cell."""
    mesh = arrival.mesh
    if mesh_in(route.source) != mesh or arrival.whole.shape[1] == 1:
        return ""
    gain = arrival.mean - midpoints_of(route.source)
    moves = mesh.midpoints[:, None] - midpoints_of(route.source)
    realised = (moves * arrival.whole).sum(axis=0)
    slowed = (np.abs(realised) < 0.8 * np.abs(gain)) & (np.abs(gain) > 1e-3 * mesh.width)
    slowed &= (arrival.sd < _NARROWEST_SD * mesh.width) & (_off_mesh(arrival) < _MOST_ERROR)
    if slowed.sum() <= _MOST_SLOWED_CELLS:
        return ""
    return (
        f": in {slowed.sum()} cells, over a fifth of the mean growth is lost, because it is too "
        f"little to leave a cell {mesh.width:.3g} wide. Use more cells."
    )


def _eviction_notes(kernel: Kernel) -> list[Note]:
    notes, fate = [], _FATES[kernel.eviction]
    for kind, who in _WHO.items():
        for (size, mesh), numbers in _evicted(kernel, kind).items():
            if (share := _share(numbers)) > _MOST_EVICTED:
                message = (
                    f"{_place(kernel, size)}: {share:.1%} of the stable population's {who} fall "
                    f"outside the mesh ({mesh.lower:.4g} to {mesh.upper:.4g}) at each step, and "
                    f"{fate}. Results depend on those limits: widen the mesh, or check the "
                    "function near its ends."
                )
                notes.append(Note("warning", "eviction", message))
    return notes


def _function_notes(kernel: Kernel) -> list[Note]:
    notes = []
    for name, domain in kernel.graph.curves(kernel.rates):
        if not (mesh := mesh_in(domain)):
            continue
        for part, function in functions_of(kernel.rates[name]).items():
            # A function that ignores age is the same one at every age, and is tried once.
            distinct = {id(one): one for one in (at_age(function, age) for age in ages_in(domain))}
            tried = (depends_on_other_masses(one, mesh.midpoints) for one in distinct.values())
            if found := next(filter(None, tried), None):
                cell, alone, used = found
                message = (
                    f"{_place(kernel, name)}{part}: the function gives {alone:.4g}"
                    f"{kernel.graph.at(mesh, cell)} alone, but {used:.4g} for it among the other "
                    f"{plural(kernel.graph.noun)} of the mesh, which is the value in use. Replace "
                    "z.mean() and the like by the number from your data, and give numpy.vectorize "
                    "otypes=[float], without which it may cut values to integers."
                )
                notes.append(Note("warning", "mesh", message))
    return notes


def _doubling_notes(kernel: Kernel) -> list[Note]:
    if kernel.finer is None:
        message = (
            f"Twice the cells would pass the limit of {MOST_CELLS:,}, so the results were not "
            "checked on a finer mesh."
        )
        return [Note("info", "mesh", message)]
    graph, finer, notes = kernel.graph, kernel.finer.responses(), []
    cells = " and ".join(str(mesh.cells) for mesh in graph.meshes)
    for name, value in kernel.responses().items():
        if abs(change := finer[name] - value) > _MOST_CHANGE * _scale(kernel, name, value):
            label = f"mean {graph.means[name]} {graph.noun}" if name in graph.means else "λ"
            message = (
                f"{place_of(label, kernel.phase)}: {value:.4g} moves by {change:+.2g} when the "
                f"{cells} cells of the mesh are doubled. Use more cells."
            )
            notes.append(Note("warning", "mesh", message))
    return notes


def _scale(kernel: Kernel, response: str, value: float) -> float:
    """Return what a change in a response is measured against.

    That is its value, or at least one cell on a mesh that spans zero, where a mean may be near
    zero.
    """
    graph = kernel.graph
    mesh = mesh_in(graph.states[graph.means[response]]) if response in graph.means else None
    return max(abs(value), mesh.width) if mesh and mesh.lower < 0 else abs(value)
