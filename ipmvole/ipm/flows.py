"""Flows are the ways in which the members of one state give rise to those of another."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.mesh import Ages, Domain, Mesh, mesh_in
from ipmvole.messages import listing

_EXAMPLE = "lambda r: r.survival * (1 - r.maturation)"


class RateValues:
    """A flow's function is given this object, and reads each rate as `r.name` or `r["name"]`."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.__values = values

    def __getitem__(self, name: str) -> Array:
        return self.__values[name]

    def __getattr__(self, name: str) -> Array:
        return self.__values[name]


@dataclass(frozen=True)
class Flow:
    """This is the base of `Survive` and `Reproduce`. `uses` names the rates that `rate` reads."""

    source: str
    target: str
    rate: Callable[[RateValues], Array | float]
    size: str | None = None
    uses: tuple[str, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.size, str | None):
            raise InputError(f'{self}: size is {self.size!r:.60}. Give a name, such as "growth".')
        object.__setattr__(self, "uses", self._rates_read())

    def __str__(self) -> str:
        return f'{type(self).__name__}("{self.source}", "{self.target}")'

    def amount(self, values: Mapping[str, Array]) -> Array:
        """Return the arrivals per member of the source, in the values' broadcast shape."""
        return np.asarray(self.rate(RateValues(values)), dtype=float)

    def _rates_read(self) -> tuple[str, ...]:
        """Return the names of the rates that the function reads, by trying it on made-up values.

        Composites pass it many cells and phases at once, so it must treat each value alone.
        """
        generator = np.random.default_rng(0)
        trial: dict[str, Array] = defaultdict(lambda: generator.uniform(0.1, 0.9, 3))
        remedy = f"Give arithmetic on named rates, value by value, such as {_EXAMPLE}."
        try:
            with np.errstate(all="ignore"):
                together = np.broadcast_to(self.amount(trial), 3)
                alone = [
                    self.amount({name: values[[cell]] for name, values in trial.items()}).item()
                    for cell in range(3)
                ]
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise InputError(f"{self}: its function failed ({error}). {remedy}") from error
        if not np.allclose(together, alone, equal_nan=True):
            raise InputError(f"{self}: its function mixes the values of several cells. {remedy}")
        return tuple(trial)


class Survive(Flow):
    """Members of `source` survive, and are in `target` at the next step.

    Attributes:
        rate: the probability of that, from the named rates: `lambda r: r.Sj * r.M`.
        size: the name of the distribution of the trait on arrival; None if `target` has no trait.
    """


class Reproduce(Flow):
    """Members of `source` produce recruits, which are in `target` at the next step.

    Attributes:
        rate: their number per parent, from the named rates: `lambda r: r.R * r.F`.
        size: the name of the distribution of the trait on arrival; None if `target` has no trait.
    """


def check_states(states: Mapping[str, Domain]) -> None:
    if not (isinstance(states, Mapping) and states):
        raise InputError('states must name at least one: {"seed": None, "plant": Mesh(0, 5)}.')
    for state, mesh in states.items():
        if not isinstance(state, str):
            raise InputError(f'The state {state!r} is not named by text. Write "{state}".')
        if not isinstance(mesh, Mesh | Ages | None):
            raise InputError(
                f'State "{state}" is {mesh!r:.60}. Give Mesh(lower, upper, cells), None if it has '
                "no trait, or Ages(mesh, last)."
            )


def check_joined(flows: Sequence[Flow], states: Mapping[str, Domain]) -> None:
    """Check that each flow runs between known states, and that each state has a flow."""
    if not (isinstance(flows, Sequence) and all(isinstance(f, Survive | Reproduce) for f in flows)):
        raise InputError("flows must be a list of Survive(...) and Reproduce(...).")
    for flow in flows:
        for state in (flow.source, flow.target):
            if not isinstance(state, str) or state not in states:
                raise InputError(
                    f'{flow}: there is no state "{state}". The states are {listing(states)}.'
                )
        if mesh_in(states[flow.target]) and flow.size is None:
            raise InputError(
                f'{flow}: "{flow.target}" has a trait. Name its distribution on arrival with size=.'
            )
        if not mesh_in(states[flow.target]) and flow.size is not None:
            raise InputError(f'{flow}: "{flow.target}" has no trait. Leave out size="{flow.size}".')
    joined = {state for flow in flows for state in (flow.source, flow.target)}
    if idle := [state for state in states if state not in joined]:
        raise InputError(f"No flow enters or leaves {listing(idle)}. Add one, or remove the state.")
    _check_ages([flow for flow in flows if isinstance(flow, Survive)], states)


def _check_ages(flows: Sequence[Survive], states: Mapping[str, Domain]) -> None:
    """Refuse a life cycle in which a survivor's age is forgotten, and is needed again later."""
    last = {state: one.last for state, one in states.items() if isinstance(one, Ages)}
    forgetting: set[str] = set()
    for _ in states:
        reached = {flow.target for flow in flows if flow.source in {*last, *forgetting}}
        forgetting = reached - last.keys()
    for flow in flows:
        if flow.target not in last:
            continue
        if flow.source in forgetting or last.get(flow.source, np.inf) < last[flow.target]:
            raise InputError(
                f'{flow}: "{flow.source}" does not record ages up to {last[flow.target]}, so the '
                f"age of those who come from it is unknown. Declare it with Ages(..., last="
                f"{last[flow.target]}) too."
            )
