"""The parts of a fit: growth beside gamm4, the multistate model, a draw, and ten sites."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import ipmvole
from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.regression.gams import growth_gam, growth_pairs
from ipmvole.fitting.selection import choose
from ipmvole.fitting.sequence import mesh_for
from ipmvole.fitting.terms.responses import MULTISTATE, plan_models
from ipmvole.synthetic.sites import over_sites
from ipmvole.workers import single_threaded

GAMM4 = """
suppressMessages(library(gamm4))
rows <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
rows$session <- factor(rows$session)
rows$id <- factor(rows$id)
seconds <- replicate(3, sum(system.time(suppressWarnings(gamm4(
  next_mass ~ phase + s(mass, by = phase, bs = "ps", k = 10),
  random = ~ (1 | session) + (1 | id), data = rows
)))[1:2]))
cat(min(seconds))
"""
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def best_of_three(work: Callable[[], object]) -> float:
    times = []
    with single_threaded():
        for _ in range(3):
            began = time.process_time()
            work()
            times.append(time.process_time() - began)
    return min(times)


def growth_beside_gamm4() -> tuple[float, float | None]:
    """CPU seconds for the REML fit of the demo's starting growth model; None without gamm4."""
    data = prepare(ipmvole.simulate_study().study())
    h = data.histories
    formula = plan_models(data.settings, data.session_variables)["growth"].candidates[0]
    ours = best_of_three(
        lambda: growth_gam(h, data.sessions, data.coding, ["phase"], False)._fit(formula, True)
    )
    if shutil.which("Rscript") is None:
        return ours, None
    rows = growth_pairs(h)
    table = {"id": h.animal[rows], "session": h.step[rows], "mass": h.mass[rows]}
    table |= {"next_mass": h.mass[rows + 1], "phase": data.sessions["phase"].array[h.step[rows]]}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).to_csv(Path(folder) / "rows.csv", index=False)
        (Path(folder) / "growth.R").write_text(GAMM4)
        command = ["Rscript", "growth.R", "rows.csv"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=ONE_THREAD)
    return ours, float(done.stdout) if done.returncode == 0 else None


def multistate_on_kangaroo_rats() -> float | None:
    """CPU seconds for the 28-parameter fit with standard errors; None without the data."""
    shared = Path(os.environ.get("IPMVOLE_SHARED") or Path(__file__).parents[2] / "shared")
    folder = shared / "reference"
    if not folder.is_dir():
        return None
    config = {"model": {"unseen_mass": "carry", "selection": "none"}}
    captures, sessions = folder / "ord_captures.csv", folder / "ord_sessions.csv"
    data = prepare(ipmvole.read_study(captures, sessions=sessions, config=config))
    plans = data.plans()
    formulas = {name: plans[name].candidates[0] for name in MULTISTATE}
    variables = {name: formula.variables for name, formula in formulas.items()}
    growth = choose(
        growth_gam(data.histories, data.sessions, data.coding, ["phase"], False), plans
    ).fit

    def work() -> None:
        problem = multistate_problem(data, growth, mesh_for(data, growth), variables)
        assert problem.examine(problem.fit(formulas)).converged

    return best_of_three(work)


def fitted_draw(draws: int = 300) -> float:
    """CPU seconds per draw of the demo: fecundity afresh, vital rates, and one transition."""
    study = ipmvole.simulate_study().study()

    def work(count: int) -> None:
        model = ipmvole.fit(study, draws=count, selection="none")
        ipmvole.ltre(model, "increase", "decline")

    return (best_of_three(lambda: work(draws)) - best_of_three(lambda: work(0))) / draws


def ten_sites() -> tuple[float, float]:
    """CPU seconds for a default fit of ten sites, each shut in a tenth of the months at random,
    and of the same captures as one site."""
    simulated = ipmvole.simulate_study(session_sd=0.6, visitors=0.2, catchability=1.0)
    captures, sessions = over_sites(simulated, 10, 0.1)

    def seconds(study: ipmvole.Study) -> float:
        began = time.process_time()
        ipmvole.fit(study, draws=100)
        return time.process_time() - began

    pooled = ipmvole.read_study(captures.drop(columns="site"), sessions=simulated.sessions)
    return seconds(ipmvole.read_study(captures, sessions=sessions)), seconds(pooled)
