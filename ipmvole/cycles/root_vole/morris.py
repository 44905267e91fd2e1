"""Morris screening asks which of the root vole model's parameters matter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.arguments import whole_number
from ipmvole.cycles.root_vole.experiment import root_vole
from ipmvole.cycles.root_vole.model import RootVole, import_extra
from ipmvole.cycles.series.descriptors import amplitude
from ipmvole.cycles.series.periods import LAG_YEARS, autocorrelation_period
from ipmvole.cycles.simulation import Plan
from ipmvole.display import as_html
from ipmvole.errors import InputError
from ipmvole.workers import map_tasks

RANGES = {
    "s_w": (0.22, 0.58),
    "s_f": (0.82, 0.92),
    "s_sum": (0.96, 1.0),
    "R_max": (0.3, 0.6),
    "K_win": (4.5, 8.5),
    "a_em": (-1.965, -0.529),
    "b_sex": (-1.004, -0.104),
    "b_stage": (-0.256, 0.698),
    "b_dens": (-1.092, -0.601),
    "b1": (-1.889, -1.114),
    "b2": (0.234, 0.753),
    "b3": (0.039, 0.536),
    "s_disp": (0.90, 0.96),
    "lambda_": (2.0, 5.0),
    "a_rep": (0.492, 1.058),
    "b_rep": (0.004, 0.018),
    "S_max": (2.4, 3.2),
    "Q": (40.0, 100.0),
    "c": (150.0, 300.0),
    "d_low": (-5.0, -2.0),
    "N_crit": (20.0, 80.0),
    "D": (4.0, 12.0),
}
"""Each parameter is screened between these limits, from Radchuk, Ims & Andreassen (2016)."""
OUTPUTS = {
    "density_mean": "voles/ha",
    "density_sd": "voles/ha",
    "amplitude": "maximum/minimum",
    "period": "years",
}
_LEVELS, _JUMP = 5, 2


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """A screening holds the elementary effects of 22 parameters on four outputs.

    Attributes:
        table: `output`, `unit`, `parameter`, `rank` (by `mu_star`), `mu_star` (mean absolute
            effect), `mu_star_margin` (half its 95% bootstrap interval), `mu` and `sigma` (mean and
            SD of the effects). An effect is the change in output over a parameter's whole range.
        runs: `trajectory`, `outcome`, the parameters' values and the four outputs of each run.
    """

    model: RootVole
    seed: int
    table: pd.DataFrame
    runs: pd.DataFrame

    def __repr__(self) -> str:
        return f"Morris screening of root-vole, seed {self.seed}: {len(self.runs)} runs"

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.table[self.table["rank"] <= 5])


def design(parameters: int, trajectories: int, rng: np.random.Generator) -> IntArray:
    """Return levels from 0 to 4 as `[run, parameter]`.

    A trajectory moves each parameter once, by two.

    SALib's sampler is not used: with an odd number of levels it steps off the grid.
    """
    rows = []
    for _ in range(trajectories):
        levels = rng.integers(_LEVELS, size=parameters)
        rows.append(levels.copy())
        for moved in rng.permutation(parameters):
            ends = [levels[moved] - _JUMP, levels[moved] + _JUMP]
            levels[moved] = rng.choice([level for level in ends if 0 <= level < _LEVELS])
            rows.append(levels.copy())
    return np.array(rows)


def effects(names: list[str], levels: IntArray, output: Array, seed: int) -> pd.DataFrame:
    """Return SALib's summary of the elementary effects, the largest first."""
    analyze = import_extra("SALib.analyze.morris", "Morris screening").analyze
    problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
    # SALib divides by the jump of its own designs, p / (2 (p - 1)) for p levels.
    rescale = _LEVELS / (2 * (_LEVELS - 1)) / (_JUMP / (_LEVELS - 1))
    found = analyze(
        problem,
        levels / (_LEVELS - 1),
        output * rescale,
        num_levels=_LEVELS,
        num_resamples=1000,
        seed=seed % 2**31 + 1,  # SALib takes 0 to mean unseeded
    )
    columns = {"mu_star": "mu_star", "mu_star_margin": "mu_star_conf", "mu": "mu", "sigma": "sigma"}
    table = pd.DataFrame({ours: np.asarray(found[theirs]) for ours, theirs in columns.items()})
    table.insert(0, "parameter", names)
    table.insert(1, "rank", table.mu_star.rank(method="min", ascending=False).astype(int))
    return table.sort_values("rank", kind="stable")


def _grid(model: RootVole, name: str) -> Array:
    """Return the minimum, the model's own value, the maximum, and the two midpoints."""
    (low, high), value = RANGES[name], getattr(model, name)
    if not low < value < high:
        raise InputError(
            f"{name} is {value:g}, but the screening varies it around that value, from {low:g} to "
            f"{high:g}. Give a value inside this range."
        )
    return np.array([low, (low + value) / 2, value, (value + high) / 2, high])


def _task(plan: Plan, item: tuple[int, RootVole]) -> tuple[str, float, float, float, float]:
    number, model = item
    run = plan.run(model, number)
    if run.outcome == "diverged":
        raise InputError(f"Run {number} has no outputs to screen. {run.note} Raise max_voles.")
    census = run.census["vole"][plan.first_year - 1 :]
    period = autocorrelation_period(census, LAG_YEARS).value if census.all() else 0.0
    ratio, period = np.nan_to_num([amplitude(census).value, period])
    return run.outcome, census.mean(), census.std(ddof=1), ratio, period


def morris_screening(
    model: RootVole | None = None, *, trajectories: int = 50, seed: int = 0, jobs: int = 1
) -> Screening:
    """Screen 22 parameters, in 23 runs a trajectory.

    Each parameter has five levels: its published minimum and maximum, its own value, and the two
    midpoints. A trajectory starts at random levels and moves each parameter once, by two levels.
    Every run has a seed of its own. SALib summarises the effects.

    No run is filtered out. Years after extinction count as zero, amplitude rests on the censuses
    above zero, and a run that dies out or has no cycle has period zero.

    Args:
        model: a `RootVole` whose values lie inside the published ranges.
        trajectories: how many to make, at least 2.
        seed, jobs: as in `simulate`.

    Returns:
        A `Screening`. Radchuk, Ims & Andreassen (2016) found mean density to be led by `s_sum`,
        `Q`, `b_rep` and `lambda_`. The ranks for amplitude and period change with the seed.
    """
    model = root_vole(model)
    plan = Plan.make(model, None, None, seed)
    import_extra("SALib", "Morris screening")
    names = list(RANGES)
    count = whole_number("trajectories", trajectories, least=2)
    levels = design(len(names), count, np.random.default_rng([plan.seed, 0]))
    values = pd.DataFrame({name: _grid(model, name)[levels[:, i]] for i, name in enumerate(names)})
    models = [model.replace(**dict(zip(names, row, strict=True))) for row in values.to_numpy()]
    done = map_tasks(partial(_task, plan), enumerate(models, 1), jobs=jobs, label="Screening")
    results = pd.DataFrame(done, columns=["outcome", *OUTPUTS])
    tables = [
        effects(names, levels, results[name].to_numpy(), plan.seed).assign(output=name, unit=unit)
        for name, unit in OUTPUTS.items()
    ]
    table = pd.concat(tables).set_index(["output", "unit"]).reset_index()
    runs = pd.concat([results[["outcome"]], values, results[list(OUTPUTS)]], axis=1)
    runs.insert(0, "trajectory", np.arange(len(runs)) // (len(names) + 1) + 1)
    return Screening(model, plan.seed, table, runs)
