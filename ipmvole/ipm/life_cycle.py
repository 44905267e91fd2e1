"""A life cycle as its user declares it."""

from collections.abc import Mapping

from ipmvole.ipm.functions import Rates
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.phase_model import LifeCycleModel
from ipmvole.ipm.solving.kernel import Eviction


class LifeCycle(Graph):
    """States, and the flows between them. Every analysis is derived from this declaration.

    Attributes:
        states: by name, the `Mesh` of each state's trait, or None for a state without one.
        flows: a `Survive` or `Reproduce` for each way from one state to another, or to itself.
    """

    def model(
        self,
        rates: Mapping[str, Rates],
        *,
        start: Mapping[str, Counts] | None = None,
        eviction: Eviction = "rescale",
        step_days: float | None = None,
        transitions: tuple[tuple[str, str], ...] | None = None,
        synthetic: bool = False,
        trait_name: str = "size",
        trait_unit: str = "",
    ) -> LifeCycleModel:
        """This life cycle with values for its rates, ready for any analysis.

        Args:
            rates: by phase, each rate that the flows name. A rate is a number or a function of
                the trait in the state that a flow leaves; a `size` is a `Normal`.
            start: by phase, the population that transients start from, as numbers by state.
            eviction: "rescale" keeps everyone on the meshes; "none" lets them leave.
            step_days: the length of a time step, if known.
            transitions: the pairs of phases that analyses compare by default.
            synthetic: the rates come from simulated data, and results should say so.
            trait_name, trait_unit: what figures call the trait, such as "height" and "cm".
        """
        return LifeCycleModel(
            life_cycle=self,
            rates=rates,
            start={} if start is None else start,
            eviction=eviction,
            step_days=step_days,
            transitions=transitions,
            synthetic=synthetic,
            trait_name=trait_name,
            trait_unit=trait_unit,
        )
