"""This module has `simulate_study`: the synthetic records, with the truth behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema import Study, read_study
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.errors import InputError
from ipmvole.fitting.counts import count_on_mesh
from ipmvole.ipm import Mesh, PhaseModel, Population
from ipmvole.synthetic.population import Grid, Voles
from ipmvole.synthetic.rates import TRUTH
from ipmvole.synthetic.troubles import Troubles
from ipmvole.tables.steps import MONTH_DAYS

MESH = Mesh(5.0, 70.0, 100)


@dataclass(frozen=True, eq=False)
class SyntheticStudy:
    """This holds simulated trapping records and the truth behind them.

    Attributes:
        captures: the export, both sexes: `id`, `date`, `sex`, `mass`, `stage`, `reproductive`.
        sessions: a row per month: `date` and the true `phase`.
        truth: the males' true vital rates, and their true mean population in each phase.
    """

    captures: pd.DataFrame
    sessions: pd.DataFrame
    truth: PhaseModel
    _males: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """The true population, to check analyses against: a row per resident male and `step`, with
    `id`, `mass`, `adult` and `reproductive`; `recruit` or `immigrant` in the step of his arrival
    (founders are immigrants); and his fate by the next: `survived`, `matured` and `next_mass`."""

    def study(self, *, true_phases: bool = True) -> Study:
        """Return the records as `read_study` reads them, with phases given or derived from the
        counts.
        """
        return read_study(
            self.captures,
            config={"model": {"synthetic": True}},
            sessions=self.sessions if true_phases else None,
        )


def simulate_study(
    *,
    seed: int = 1,
    scale: float = 1.0,
    months: int = 300,
    session_sd: float = 0.0,
    visitors: float = 0.0,
    catchability: float = 0.0,
    immigrants: float = 0.0,
    weighing_sd: float = 0.0,
) -> SyntheticStudy:
    """Simulate monthly trapping of a fluctuating vole population.

    With the defaults there are about 6,300 captures of males. Females share the males' rates, and
    are born in equal numbers. The true rates are calibrated to van Benthem et al. (2017), and have
    no seasons. The options after `months` add the troubles of real field data.

    Args:
        seed: the same seed gives the same study.
        scale: multiplies the number of animals, by 0.1 to 200.
        months: the length of the study, from 2 to 3,000.
        session_sd: the SD of independent Normal effects of the month on the logits of survival,
            maturation and recapture. Fecundity varies too, with half this SD on its log. The true
            rates are then means over months.
        visitors: the expected share of newly caught animals, in each stage, that are passing
            through. They are caught once, have no young, and are no part of the true population.
        catchability: half of the animals have this added to their logit of recapture for life, and
            half have it taken off.
        immigrants: the adults that arrive and settle each month, per resident.
        weighing_sd: the SD of the error in recorded masses, in g.

    Returns:
        The synthetic records. `captures` is the export, of both sexes, and `sessions` has each
        month's `date` and true `phase`. `truth` is a `PhaseModel` of the males' true rates.
        `study()` gives the `Study` to fit, and `study(true_phases=False)` one whose phases are
        derived from the counts.
    """
    if not (0.1 <= scale <= 200 and 2 <= months <= 3000 and seed >= 0):
        raise InputError(
            f"seed is {seed}, scale {scale} and months {months}. Give a seed of 0 or more, a "
            "scale of 0.1 to 200, and 2 to 3000 months."
        )
    troubles = Troubles(session_sd, visitors, catchability, immigrants, weighing_sd)
    return simulate(seed, scale, months, troubles)


def simulate(
    seed: int, scale: float, months: int, troubles: Troubles, schedule: Sequence[str] = ()
) -> SyntheticStudy:
    """Do as `simulate_study`, with any troubles. Young immigrants count as recruits in `_males`,
    but are no part of `truth`.

    A `schedule` gives each month's phase in advance, which otherwise follows the numbers.
    """
    grid = Grid(seed, scale, troubles)
    given: Sequence[str | None] = list(schedule) if schedule else [None] * months
    phases, males, caught = zip(*map(grid.month, given), strict=True)
    firsts = pd.date_range("1972-01-01", periods=months, freq="MS")
    dates = (firsts + pd.Timedelta(days=14)).strftime("%Y-%m-%d")
    start = {
        phase: _mean_population([m for m, p in zip(males, phases, strict=True) if p == phase])
        for phase in set(phases)
    }
    return SyntheticStudy(
        captures=_export(caught, list(dates)),
        sessions=pd.DataFrame({"date": dates, "phase": phases}),
        truth=PhaseModel(
            rates={phase: TRUTH[phase].vital_rates(troubles.session_sd) for phase in CYCLE_PHASES},
            mesh=MESH,
            start=start,
            step_days=MONTH_DAYS,
            synthetic=True,
        ),
        _males=pd.DataFrame(np.concatenate(males)).assign(step=_steps(males)),
    )


def _steps(months: Sequence[Voles]) -> IntArray:
    return np.repeat(np.arange(len(months)), [len(voles) for voles in months])


def _export(caught: Sequence[Voles], dates: Sequence[str]) -> pd.DataFrame:
    voles = np.concatenate(caught)
    return pd.DataFrame(
        {
            "id": [f"synthetic-{number}" for number in voles["id"]],
            "date": (np.array(dates, "datetime64[D]")[_steps(caught)] + voles["night"]).astype(str),
            "sex": np.where(voles["male"], "male", "female"),
            "mass": voles["mass"],
            "stage": np.where(voles["adult"], "adult", "juvenile"),
            "reproductive": voles["reproductive"].astype(int),
        }
    )


def _mean_population(months: Sequence[Voles]) -> Population:
    males = np.concatenate(months)
    juveniles, adults = (males["mass"][males["adult"] == adult] for adult in (False, True))
    return Population(
        count_on_mesh(MESH, juveniles) / len(months), count_on_mesh(MESH, adults) / len(months)
    )
