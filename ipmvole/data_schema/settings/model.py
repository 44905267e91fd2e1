"""The [model] section of the settings."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field
from pydantic.dataclasses import dataclass

_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
Positive = Annotated[float, Field(gt=0)]
MAX_MESH_CELLS = 1000


@dataclass(frozen=True, config=_STRICT)
class Formulas:
    """Per response, one formula to use as it is, or a list of candidates to choose from."""

    survival: str | tuple[str, ...] | None = None
    recapture: str | tuple[str, ...] | None = None
    maturation: str | tuple[str, ...] | None = None
    reproduction: str | tuple[str, ...] | None = None
    growth: str | tuple[str, ...] | None = None
    recruit_mass: str | tuple[str, ...] | None = None


@dataclass(frozen=True, config=_STRICT)
class ModelSettings:
    unseen_mass: Literal["integrate", "carry"] = "integrate"
    recruitment: Literal["balance", "window"] = "balance"
    selection: Literal["aicc", "none"] = "aicc"
    mass_centre: Positive | None = None
    growth_variance: Literal["constant", "mass"] = "constant"
    reproduction_mean: Literal["averaged", "calibrated"] = "averaged"
    window: tuple[Positive, Positive] = (15.0, 25.0)
    window_factor: Positive = 3.0
    fecundity_bootstrap: Literal["animals", "sessions"] = "animals"
    overdispersion: Literal["estimate"] | Annotated[float, Field(ge=1)] = 1.0
    mesh_cells: Annotated[int, Field(ge=10, le=MAX_MESH_CELLS)] = 100
    eviction: Literal["rescale", "none"] = "rescale"
    start: Literal["corrected", "raw"] = "corrected"
    transitions: tuple[tuple[str, str], ...] | None = None
    by_season: bool = False
    synthetic: bool = False
    formulas: Formulas = Field(default_factory=Formulas)
