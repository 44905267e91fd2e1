"""Users declare a life cycle here, and make a model by giving values to its rates."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

from ipmvole.arguments import whole_number
from ipmvole.errors import InputError
from ipmvole.ipm.functions import Rates
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.solving.cells import Eviction, Integration
from ipmvole.ipm.varying import Covariates, Rule, VaryingModel, covariate_table


class LifeCycle(Graph):
    """A life cycle declares states and the flows between them, from which every analysis is
    derived.

    The `Survive` flows make the part U of the kernel, and the `Reproduce` flows the part B. A
    flow's function does arithmetic value by value, so use `numpy.where` in place of `if`.

    In results, `mass` is NaN for a state without a trait. Unless all states have one mesh, tables
    by `function` and `mass` also have `stage`, the states that use the rate on that mesh.

    Attributes:
        states: by name, the `Mesh` of each state's trait, None for a state without one, or `Ages`
            for one with ages. Together they may have up to 10,000 cells.
        flows: a `Survive` or `Reproduce` for each way from one state to another, or to itself.
    """

    def model(
        self,
        rates: Mapping[str, Rates | Rule] | Rates | Rule,
        *,
        start: Mapping[str, Counts] | None = None,
        eviction: Eviction = "rescale",
        integration: Integration = "midpoint",
        covariates: Covariates | None = None,
        draws: int = 1000,
        seed: int = 0,
        step_days: float | None = None,
        transitions: tuple[tuple[str, str], ...] | None = None,
        synthetic: bool = False,
        trait_name: str = "size",
        trait_unit: str = "",
    ) -> LifeCycleModel:
        """Give values to the rates of this life cycle, and return a model that any analysis takes.

        Args:
            rates: by phase, each rate that the flows name. A rate is a number or a function of
                the trait in the state that a flow leaves; a `size` is a distribution. For rates
                that vary, give a function `lambda now: {...}` in place of a phase's dict. It may
                use `now.total(state, weight)`, a sum over the population, and `now["covariate"]`.
                Such a model serves `project` and `equilibrium`, and with covariates alone the
                analyses of random environments. `model.at` fixes its rates. One dict of rates, or
                one function, without phases makes a single phase, "all".
            start: by phase, the population that transients start from, as numbers by state.
            eviction: what becomes of those who would leave a mesh. "rescale" makes each
                distribution sum to 1 over the cells. "truncate" divides it by its probability
                between the limits. "ends" puts each tail in its end cell. "lose" lets them
                leave, and so does "none", which also keeps the sum from exceeding 1.
                "discrete_extrema" is ipmr's rule: the loss goes to the first cell from the
                smaller half of the cells, and to the last from the larger half.
            integration: "midpoint" takes the density at the middle of each cell. "cdf" takes the
                probability of the cell, which suits distributions narrower than a cell.
            covariates: for rates that vary, a table with a row for each step.
            draws, seed: for the intervals that come with rates from `from_regression`.
            step_days: the length of a time step, if known.
            transitions: the pairs of phases that analyses compare by default.
            synthetic: the rates come from simulated data, and results should say so.
            trait_name, trait_unit: what figures call the trait, such as "height" and "cm".

        Returns:
            A model that every analysis takes. Like a `PhaseModel`, it has `ipm(phase)` and
            `mesh_checks()`. Its populations, stable distributions and reproductive values are dicts
            by state. If its rates vary, `at(population, covariates)` gives the model with them held
            as they are there; the intervals of that model treat the population as known.
        """
        single = callable(rates) or self._are_rates(rates)
        rules = cast(Mapping[str, Rates | Rule], {"all": rates} if single else rates)
        model: Callable[..., LifeCycleModel]
        if isinstance(rules, Mapping) and any(map(callable, rules.values())):
            model = partial(VaryingModel, rules=rules, covariates=covariate_table(covariates))
        elif covariates is None:
            model = partial(LifeCycleModel, rates=cast(Mapping[str, Rates], rules))
        else:
            raise InputError(
                "No rate can use the covariates. Give a phase's rates as a function of the "
                'conditions: lambda now: {"seeds": 0.1 * now["rain"], ...}.'
            )
        return model(
            life_cycle=self,
            start={} if start is None else start,
            eviction=eviction,
            integration=integration,
            step_days=step_days,
            transitions=transitions,
            synthetic=synthetic,
            trait_name=trait_name,
            trait_unit=trait_unit,
            _sampling=(whole_number("draws", draws, least=0), whole_number("seed", seed, least=0)),
        )

    def _are_rates(self, given: object) -> bool:
        """Return whether the keys name this life cycle's rates, and not phases."""
        return (
            isinstance(given, Mapping)
            and bool(given.keys() & self.users.keys())
            and not any(isinstance(value, Mapping) for value in given.values())
            # Functions alone may be the rules of phases, one of which shares a rate's name.
            and (given.keys() == self.users.keys() or not all(map(callable, given.values())))
        )
