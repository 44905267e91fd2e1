"""The root vole model has these parameters, and seven versions."""

import math
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Self

import numpy as np

from ipmvole.cycles.model import Model, Run, parameter, switch
from ipmvole.errors import InputError

VERSIONS = {
    "full": (),
    "pred": ("dispersal", "infanticide", "female_sociality"),
    "pred+disp": ("infanticide", "female_sociality"),
    "pred+soc": ("dispersal",),
    "no-infanticide": ("infanticide",),
    "no-female-sociality": ("female_sociality",),
    "no-predation": ("predation",),
}
"""Each version leaves out these processes."""
PROCESSES = ("predation", "dispersal", "infanticide", "female_sociality")


def import_extra(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, from the cycles extra: "
            f'run pip install ".[cycles]" in the ipmvole folder. ({error})'
        ) from error


def _probability(default: float, unit: str, meaning: str) -> float:
    return parameter(default, unit, meaning, high=1)


def _coefficient(default: float, unit: str, meaning: str) -> float:
    return parameter(default, unit, meaning, low=-math.inf)


@dataclass(frozen=True, kw_only=True)
class RootVole(Model):
    """This model follows root voles in six patches on half a hectare, week by week, with weasels.

    This is a reconstruction of Radchuk, Ims & Andreassen (2016), in which weasels are a density
    and not individuals. `table()` lists the parameters; `lambda` is spelled `lambda_` in Python.

    A run starts in week 17 with five adults of each sex. Voles are weanlings up to 2 weeks old,
    subadults at 3 and 4, and then adults. N is voles per hectare, P weasels per hectare, and
    U(0, b) a uniform draw. Each of weeks 17 to 43 has these steps, in order:

    1. Dispersal. Subadults and adults leave with a probability that is logistic in sex, stage,
       ln(voles in the patch), their pairwise products and U(0, `b_em`). A share `s_disp` survives.
       They settle where no adult of their sex lives, or else return.
    2. Vacancies. Mature voles fill their patch's empty roles: two breeders and one dominant male.
       A new breeder draws Poisson(`lambda_`) litters, from 1 to 5.
    3. Births. A litter comes every three weeks, of exp(`a_rep` + `b_rep` overlap + U(0, `u_rep`))
       young, rounded, and at most 6. Overlap is 50 where two breeders share a patch with female
       sociality on, and otherwise 0.
    4. Survival is `s_sum`. With infanticide on, in a patch that lost its dominant male this week,
       it is `s_w` for weanlings and `s_f` for breeders. Weanlings die with their mother.
    5. Maturation. Immature adults mature with probability (39 − week)/22.

    In week 44, from year 5, P is multiplied by exp(`S_max` (1 − `Q` P/N)) if N is above `N_crit`,
    else by exp(`d_low`), and is at least `P_min`. If N is above `N_crit`, exp(`c` P/(N + `D`))
    voles per hectare then die; if that is all of them, `N_crit` remain. The census follows. In
    weeks 45 to 16 survival is exp(`R_max` (1 − n/(6 `K_win`))), at most 1, with n voles in the
    enclosure; the article's table gives `K_win` for a patch, and we apply it to all six together.
    A run that passes `max_voles` stops as "diverged".
    """

    name = "root-vole"
    source = "reconstructed from Radchuk, Ims & Andreassen (2016)"
    _years = 35
    _first_year = 6

    predation: bool = switch(True, "weasels hunt in week 44, from year 5")
    dispersal: bool = switch(True, "voles move between patches in summer")
    infanticide: bool = switch(True, "losing the dominant male harms weanlings and breeders")
    female_sociality: bool = switch(True, "two breeders sharing a patch have larger litters")
    s_w: float = _probability(0.38, "/week", "survival of weanlings at a male turnover")
    s_f: float = _probability(0.87, "/week", "survival of breeders at a male turnover")
    s_sum: float = _probability(0.98, "/week", "summer survival")
    R_max: float = parameter(0.4, "/week", "strength of density dependence in winter")
    K_win: float = parameter(6.5, "voles/patch", "winter carrying capacity", positive=True)
    a_em: float = _coefficient(-1.247, "logit", "emigration: intercept")
    b_sex: float = _coefficient(-0.554, "logit", "emigration: being female")
    b_stage: float = _coefficient(0.221, "logit", "emigration: being adult")
    b_dens: float = _coefficient(-0.846, "logit", "emigration: ln voles in the patch")
    b1: float = _coefficient(-1.502, "logit", "emigration: female by adult")
    b2: float = _coefficient(0.493, "logit", "emigration: density by adult")
    b3: float = _coefficient(0.287, "logit", "emigration: density by female")
    b_em: float = parameter(0.814, "logit", "emigration: width of the uniform noise")
    s_disp: float = _probability(0.94, "/move", "survival of emigrants")
    lambda_: float = parameter(3.12, "litters", "Poisson mean of a breeder's litters", high=1000)
    min_litters: int = parameter(1, "litters", "fewest litters of a breeder", high=1000)
    max_litters: int = parameter(5, "litters", "most litters of a breeder", high=1000)
    litter_interval: int = parameter(3, "weeks", "time to each litter", low=1, high=52)
    a_rep: float = _coefficient(0.775, "ln young", "litter size: intercept")
    b_rep: float = _coefficient(0.011, "ln young/%", "litter size: overlap of home ranges")
    u_rep: float = parameter(0.45, "ln young", "litter size: width of the uniform noise")
    largest_litter: int = parameter(6, "young", "largest litter", high=1000)
    S_max: float = parameter(2.8, "/year", "maximum growth rate of weasels", high=100)
    Q: float = parameter(42.0, "voles/weasel", "voles that support one weasel", positive=True)
    c: float = parameter(200.0, "voles/weasel/year", "kill rate of weasels")
    d_low: float = parameter(
        -4.0, "/year", "growth rate of weasels when voles are scarce", low=-math.inf, high=0
    )
    N_crit: float = parameter(30.0, "voles/ha", "density at or below which weasels starve")
    D: float = parameter(6.0, "voles/ha", "half-saturation density for weasels")
    P_min: float = parameter(0.005, "weasels/ha", "fewest weasels", positive=True)
    max_voles: int = parameter(
        10_000, "voles", "population above which a run stops", low=10, high=1_000_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_litters > self.max_litters:
            raise InputError(
                f"{self.name}: min_litters is {self.min_litters}, more than max_litters "
                f"({self.max_litters}). Lower one or raise the other."
            )

    def version(self, name: str) -> Self:
        """Return these parameters with the four processes switched as in a version such as
        "pred+soc".
        """
        if name not in VERSIONS:
            raise InputError(f'There is no version "{name}". Choose from: {", ".join(VERSIONS)}.')
        return self.replace(**{process: process not in VERSIONS[name] for process in PROCESSES})

    @property
    def prey(self) -> tuple[str, ...]:
        return ("vole",)

    @property
    def stochastic(self) -> bool:
        return True

    def _record(self) -> np.ndarray:
        """Return the parameters as one row of a structured array, for the compiled code."""
        values = vars(self)
        return np.array([tuple(values.values())], [(key, type(x)) for key, x in values.items()])

    def _run(self, years: int, rng: np.random.Generator, detail: bool) -> Run:
        from ipmvole.cycles.root_vole import rules

        yearly = np.zeros(years, rules.TALLY)
        weekly = np.zeros(years * rules.WEEKS if detail else 0, rules.TALLY)
        weeks, extinct = rules.run(self._record(), rng, yearly, weekly)
        diverged = weeks < years * rules.WEEKS
        ended = weeks + 1 if diverged else extinct or weeks
        when = f"week {(ended - 1) % rules.WEEKS + 1} of year {(ended - 1) // rules.WEEKS + 1}"
        note = f"The last vole died in {when}." if extinct else ""
        if diverged:
            note = f"The population passed max_voles ({self.max_voles:,}) in {when}."
        yearly = yearly[: weeks // rules.WEEKS]
        weekly = weekly[rules.SUMMER_START - 1 : weeks]
        census = {"vole": yearly["voles"] / rules.AREA}
        densities = {"vole": weekly["voles"] / rules.AREA}
        kills, kill_rates = {}, {}
        if self.predation:
            census["weasel"], densities["weasel"] = yearly["weasels"], weekly["weasels"]
            kills["weasel", "vole"] = yearly["killed"] / rules.AREA
            kill_rates["weasel", "vole"] = weekly["killed"] / rules.AREA * rules.WEEKS
        return Run(
            outcome="diverged" if diverged else "extinct" if extinct else "completed",
            end=ended / rules.WEEKS,
            note=note,
            census=census,
            kills=kills,
            time=(rules.SUMMER_START + np.arange(weekly.size)) / rules.WEEKS,
            densities=densities,
            kill_rates=kill_rates,
        )
