"""Hold what a fit says of the animals themselves, whichever way it counted them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.fitting.parameters import Values

DRAWS_BY_STEP = 2000
"""This many draws keep their values for each step, which bounds the memory."""
DRAWS_OF_STEPS = 400
"""This many draws keep their animals of each step, which bounds the size of a saved model."""
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Accounts:
    """This says what befell the animals that were present in each phase, as ratios of sums over its
    steps.

    The vital rates describe any population of this kind, so their draws include the binomial
    variance of which animals lived and bred. These accounts describe the one population that was
    trapped. Their draws would have no spread if every animal had been caught. A value is NaN where
    there is nothing to sum.

    Attributes:
        estimate: a row per phase. `growth` is realised growth; `adult_share`, `juvenile_mass` and
            `adult_mass` describe the mean population, of so many `animals`; `Sj`, `Sa`, `R`, `F`
            and `I` (adult entries per animal) are its mean rates per step. `selective survival`,
            `body growth`, `newly mature` and `immigrants` add up to `mass_change`, that of mean
            adult mass in a step. `observed_mass` is that of the adults of all trapped steps.
        draws: the same columns, with a row per draw and phase, the phase varying fastest.
        shapes: the mean population's shares of each stage, `[phase, stage, cell]`.
        steps: a row per step, with its `interval` and the columns that `StepCounts` describes.
            Only a fit of the whole population has them.
        drawn_steps: those columns with a row per draw and step, the step varying fastest, for the
            first `DRAWS_OF_STEPS` draws.
    """

    estimate: pd.DataFrame
    draws: pd.DataFrame
    shapes: Array
    steps: pd.DataFrame | None = None
    drawn_steps: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, estimate: Mapping[str, Array], draws: Mapping[str, Array], shapes: Array
    ) -> "Accounts":
        """Make the accounts from their columns by phase, and by draw and phase."""
        drawn = pd.DataFrame({name: values.ravel() for name, values in draws.items()})
        return cls(pd.DataFrame(dict(estimate)), drawn.round(_DECIMALS), shapes)

    def stacked(self, name: str, draws: int) -> Array:
        """Return `[draw, phase]`, with the estimate as draw 0 before so many real ones."""
        drawn = self.draws[name].to_numpy(float).reshape(-1, len(self.estimate))
        return np.vstack([self.estimate[name].to_numpy(float), drawn[:draws]])

    def by_step(self, name: str) -> Array:
        """Return a column of `steps` as `[draw, step]`, with the estimate as draw 0."""
        assert self.steps is not None and self.drawn_steps is not None
        drawn = self.drawn_steps[name].to_numpy(float).reshape(-1, len(self.steps))
        return np.vstack([self.steps[name].to_numpy(float), drawn])


@dataclass(frozen=True, eq=False, kw_only=True)
class Demography:
    """This holds the parameters that rest on numbers of animals, and those numbers.

    Attributes:
        values, draws: every parameter, with F, D and the starting populations; and their draws by
            label, or None.
        by_step, drawn_by_step: `[quantity, step]`, the quantities of `session_rates`; and the same
            with the draw as a first axis, or None.
        site_abundance: `[site, step]`.
        shares: by site, its usual share of the animals.
        start_shapes: `[phase, stage, cell]`, the shares of the cells in the starting populations.
        before, after: `[phase, stage, cell]`, the animals at the starts and at the ends of the
            phase's steps, without those of breaks in trapping.
        growth: the table "population_growth" of the diagnostics, without λ.
        recruit_bounds: the range within which the mean mass of recruits is kept.
    """

    values: Values
    draws: pd.DataFrame | None
    accounts: Accounts
    by_step: Array
    drawn_by_step: Array | None
    site_abundance: Array
    shares: Array
    start_shapes: Array
    before: Array
    after: Array
    growth: pd.DataFrame
    recruit_bounds: tuple[float, float]
    notes: list[Note]
