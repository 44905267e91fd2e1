"""A phase model holds one IPM of juveniles and adults for each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast

from ipmvole.ipm.graph import Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel, checked_ipm
from ipmvole.ipm.mesh import Mesh
from ipmvole.ipm.model import IPM
from ipmvole.ipm.two_stages import Population, VitalRates, two_stages


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PhaseModel(LifeCycleModel):
    """This model holds the vital rates of juveniles and adults by phase, fitted or hand-written.

    A probability outside 0 to 1, a NaN, an SD that is not positive, or a function that takes only
    one mass at a time is an error that names the phase, the function and the mass.

    Attributes:
        rates: the `VitalRates` of each phase, whose label may be any text.
        mesh: the mesh that all phases share.
        start: by phase, the `Population` that transients start from.
        eviction, integration, step_days, transitions, synthetic, trait_name, trait_unit: as in
            `LifeCycle.model`.
        sessions: the observed series, a row per step: `session`, `date`, `trapped`, `phase`, and
            `abundance`, the estimated number of the modelled animals (NaN where not trapped).
        parameters: needed for intervals, and for sensitivities to coefficients. `from_parameters`
            adds them.
    """

    life_cycle: Graph = field(init=False)
    rates: Mapping[str, VitalRates]
    mesh: Mesh
    start: Mapping[str, Population] = field(default_factory=dict)
    trait_name: str = "mass"
    trait_unit: str = "g"

    def __post_init__(self) -> None:
        first = next(iter(self.rates.values()), None) if isinstance(self.rates, Mapping) else None
        size = first.adult_from if isinstance(first, VitalRates) else None
        object.__setattr__(self, "life_cycle", two_stages(self.mesh, size, str(self.trait_name)))
        super().__post_init__()

    def _build(self, phase: str) -> IPM:
        self.life_cycle.check_rates(self.rates[phase], phase)
        start = self.start.get(phase)
        return IPM(
            self.rates[phase],
            self.mesh,
            eviction=self.eviction,
            integration=self.integration,
            start=start,
            phase=phase,
            _trait_name=str(self.trait_name),
        )

    def ipm(self, phase: str) -> IPM:
        """Return the model of one phase.

        Warns if the mesh is too coarse for its growth or recruits.
        """
        return cast(IPM, checked_ipm(self, phase))
