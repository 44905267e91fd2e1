"""Define the [model] section of the settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool
from pydantic.dataclasses import dataclass

from ipmvole.data_schema.settings.reading import STRICT

Positive = Annotated[float, Field(gt=0)]
Switch = Literal["auto"] | StrictBool
MAX_MESH_CELLS = 1000
VOLE_WINDOW = (15.0, 25.0)
"""These masses are in grams."""

PLAIN_MODEL: dict[str, Any] = {
    "growth_variance": "constant",
    "reproduction_mean": "averaged",
    "overdispersion": 1.0,
    "session_effects": False,
    "transients": False,
    "catchability": False,
    "trap_response": False,
    "season_term": False,
    "borrow_strength": False,
    "weak_terms": "drop",
}
"""This is the model that a settings file of format 1 means, and that "auto" gives without
selection."""
JOINT_PARTS = ("immigrants", "nights", "hidden_stage")
"""These are the switches that only the likelihood of the whole population has."""


@dataclass(frozen=True, config=STRICT)
class Formulas:
    """This gives each response one formula to use as it is, or a list of candidates to
    choose from.
    """

    survival: str | tuple[str, ...] | None = None
    recapture: str | tuple[str, ...] | None = None
    maturation: str | tuple[str, ...] | None = None
    reproduction: str | tuple[str, ...] | None = None
    growth: str | tuple[str, ...] | None = None
    recruit_mass: str | tuple[str, ...] | None = None
    fecundity: str | tuple[str, ...] | None = None
    immigration: str | None = None


@dataclass(frozen=True, config=STRICT)
class ModelSettings:
    unseen_mass: Literal["integrate", "carry"] = "integrate"
    recruitment: Literal["joint", "balance", "window"] = "joint"
    selection: Literal["aicc", "none"] = "aicc"
    mass_centre: float | None = None
    growth_variance: Literal["auto", "constant", "mass"] = "auto"
    reproduction_mean: Literal["auto", "averaged", "calibrated"] = "auto"
    window: tuple[float, float] = VOLE_WINDOW
    window_factor: Positive = 3.0
    fecundity_bootstrap: Literal["animals", "sessions"] = "animals"
    overdispersion: Literal["auto", "estimate"] | Annotated[float, Field(ge=1)] = "auto"
    mesh_cells: Annotated[int, Field(ge=10, le=MAX_MESH_CELLS)] = 100
    eviction: Literal["rescale", "none"] = "rescale"
    start: Literal["corrected", "raw"] = "corrected"
    transitions: tuple[tuple[str, str], ...] | None = None
    by_season: bool = False
    synthetic: bool = False
    formulas: Formulas = Field(default_factory=Formulas)
    session_effects: Switch = "auto"
    transients: Switch = "auto"
    catchability: Switch = "auto"
    trap_response: Switch = "auto"
    season_term: Switch = "auto"
    borrow_strength: Switch = "auto"
    weak_terms: Literal["keep", "drop"] = "keep"
    immigrants: Switch = "auto"
    nights: Switch = "auto"
    hidden_stage: Switch = "auto"
    young_inherit_group: StrictBool = False


def implies_balance(stated: Mapping[str, Any]) -> bool:
    """Say whether these keys of [model] leave `recruitment` open, but set something that has a
    meaning only in a fit that is conditioned on first capture.
    """
    formulas = stated.get("formulas") or {}
    formulas = formulas if isinstance(formulas, Mapping) else getattr(formulas, "__dict__", {})
    return "recruitment" not in stated and (
        stated.get("unseen_mass") == "carry"
        or not {"fecundity_bootstrap", "window", "window_factor"}.isdisjoint(stated)
        or formulas.get("recruit_mass") is not None
    )


def in_effect(settings: ModelSettings) -> ModelSettings:
    """Return the settings with "auto" left only where the data are to decide."""
    meanings: dict[str, Any] = PLAIN_MODEL | dict.fromkeys(JOINT_PARTS, False)
    meanings["immigrants"] = True
    if settings.selection == "aicc":
        meanings = {
            "reproduction_mean": "calibrated",
            "overdispersion": "estimate",
            "borrow_strength": True,
        }
    if settings.recruitment != "joint":
        meanings |= dict.fromkeys(JOINT_PARTS, False)
    return replace(
        settings, **{k: v for k, v in meanings.items() if getattr(settings, k) == "auto"}
    )
