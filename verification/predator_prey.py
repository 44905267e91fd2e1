"""Check the four predator-prey models at full size. Exits with status 1 on a miss.

    python verification/predator_prey.py [--jobs N]

"Published" is Moen (2017) or Barraquand et al. (2022), and each comparison is made under the
conditions of its source. Most pass marks lie around the results of an independent implementation of
the same equations. Rows without one are for information. It takes about 25 minutes of one core.
"""

import argparse
import sys

import numpy as np

from ipmvole import cycles
from ipmvole.cycles import Gilg, LemmingStoatSkua, SharedPredation, TurchinHanski

YEAR_5 = [
    ("shared (10,10)", SharedPredation(noise=False), [0.76733, 0.11095, 0.00033754]),
    ("shared (8,12)", SharedPredation(noise=False, D1=8, D2=12), [0.54211, 2.6593, 0.0032859]),
    ("gilg", Gilg(), [0.014991, 0.00069979]),
    ("turchin-hanski", TurchinHanski(), [3.7106, 0.071835]),
    ("lss", LemmingStoatSkua(), [0.076240, 0.0011797]),
]
SHOWN = (-np.inf, np.inf)


def around(value, tolerance):
    return value - tolerance, value + tolerance


def values(result, descriptor, species=None):
    table = result.descriptors
    table = table[table.descriptor == descriptor]
    return table if species is None else table[table.species == species]


def median(result, descriptor):
    return values(result, descriptor).value.median()


def by_cell(sweep, descriptor, species=None):
    return values(sweep, descriptor, species).set_index(["D1", "D2", "run"]).value.sort_index()


def states_at_year_5(jobs):
    for label, model, expected in YEAR_5:
        state = cycles.simulate(model, years=5).trajectory.query("time == 5")
        for species, found, value in zip(state.species, state.density, expected, strict=False):
            yield f"{label}: {species} at t = 5", "", found, around(value, 0.002 * value)


def one_prey(jobs, runs=200):
    """The thesis reports a single run of each prey, so its values are set beside our range."""
    marks = {
        "lemming": [(5.3, (4.8, 6.4)), (1.1, (1.0, 1.2)), (-0.37, (-0.75, -0.35))],
        "vole": [(5.05, (4.4, 5.8)), (0.67, (0.70, 0.90)), (-0.63, (-0.60, -0.28))],
    }
    for prey, other in (("lemming", "vole"), ("vole", "lemming")):
        result = cycles.simulate(SharedPredation(**{other: False}), runs=runs, jobs=jobs)
        names = ["spectral_period", "s_index", "peak_symmetry"]
        for name, (published, mark) in zip(names, marks[prey], strict=True):
            label, found = f"shared, {prey} alone: {name}", values(result, name).value
            yield f"{label}, median", "", found.median(), mark
            for share in (0.05, 0.95):
                yield f"{label}, {share:.0%} of runs", f"{published}", found.quantile(share), SHOWN
            below = (found < published).mean()
            yield f"{label}, share below the thesis's", "", below, (0.01, 0.99)


def preferences_of_the_thesis(jobs, runs=20):
    """The thesis's figures come from its program, which rounds the ratio of the prey down."""
    grid = cycles.preference_grid(SharedPredation(floor_ratio=True), runs=runs, jobs=jobs)
    vole, lemming = (by_cell(grid, "collapse", species) for species in ("vole", "lemming"))
    for cell in [(4, 8), (4, 10), (4, 12), (6, 12)]:
        yield f"rounded grid {cell}: lemming collapses", "collapses", lemming[cell].mean(), (0.8, 1)
    for cell in [(8, 4), (10, 4), (12, 4), (12, 6)]:
        yield f"rounded grid {cell}: vole collapses", "collapses", vole[cell].mean(), SHOWN
    persisting = (by_cell(grid, "synchrony_lag") == 0)[(vole == 0) & (lemming == 0)]
    in_step = persisting.groupby(["D1", "D2"]).mean() > 0.5
    yield "rounded grid: cells in step, of those where both persist", "all", in_step.mean(), SHOWN


def preferences_of_the_equations(jobs, runs=20):
    """Nothing was published for the equations as printed, which are the default."""
    grid = cycles.preference_grid(runs=runs, jobs=jobs)
    period = by_cell(grid, "spectral_period", "lemming")[10, 10].median()
    # With D1 equal to D2 there is nothing to round.
    yield "grid (10,10): lemming period", "often above 5", period, (6.3, 9.2)
    vole, lemming = (by_cell(grid, "collapse", species) for species in ("vole", "lemming"))
    for cell in [(8, 4), (10, 4), (12, 4), (12, 6)]:
        yield f"grid {cell}: vole collapses", "", vole[cell].mean(), (0.9, 1)
    yield "grid: lemming collapses anywhere", "", lemming.mean(), (0, 0)
    in_step = by_cell(grid, "synchrony_lag") == 0
    ratio = in_step.index.get_level_values("D1") / in_step.index.get_level_values("D2")
    band = in_step[(ratio >= 0.5) & (ratio <= 1.25)].mean()
    yield "grid: best lag is 0, D1/D2 from 0.5 to 1.25", "", band, (0.95, 1)
    synchrony = by_cell(grid, "synchrony")
    for cell in [(8, 10), (10, 12)]:
        yield f"grid {cell}: synchrony", "", synchrony[cell].median(), (0.98, 1)
    for D in (4, 6, 8, 10, 12):
        yield f"grid {D, D}: synchrony", "", synchrony[D, D].median(), (0.90, 0.96)


def peak_years(result, *, by_census=True):
    """The years in which the lemming's census, or else its highest density, peaks."""
    x = result.census.query("species == 'lemming'").set_index("year").density
    if not by_census:
        path = result.trajectory.query("species == 'lemming'")
        x = path.groupby(np.ceil(path.time)).density.max()[x.index]
    return x[(x > x.shift(1)) & (x >= x.shift(-1))]


def kills_between(result, years, start, end):
    """Kills by each predator from one time of year to another: a row for each of `years`."""
    rates = result.kill_rates.pivot(index="time", columns="predator", values="rate")
    taus = np.linspace(start, end, 2001)
    return {
        predator: np.array(
            [np.trapezoid(np.interp(year - 1 + taus, rate.index, rate), taus) for year in years]
        )
        for predator, rate in rates.items()
    }


def gilg(jobs):
    result = cycles.simulate(Gilg())
    peaks = peak_years(result)
    yield "gilg: period", "about 4", median(result, "spectral_period"), (3.9, 4.2)
    yield "gilg: peak", "", peaks.max(), around(5.42, 0.03 * 5.42)
    yield "gilg: s_index", "", median(result, "s_index"), around(0.82, 0.03 * 0.82)
    kills = kills_between(result, peaks.index, 236 / 365, 1)
    birds, foxes = (kills["owl"] + kills["skua"]) / peaks, kills["fox"] / peaks
    # The share of a peak that birds take depends on its definition, so two are shown.
    yield (
        "gilg: birds' kills after snowmelt / snowmelt density",
        "0.8-0.9",
        birds.mean(),
        around(0.782, 0.02),
    )
    yield "gilg: the same for birds and foxes", "", (birds + foxes).mean(), around(0.860, 0.02)
    highest = peak_years(result, by_census=False)
    yearly = result.kills.query("predator in ('owl', 'skua')").groupby("year").killed.sum()
    share = (yearly[highest.index] / highest).mean()
    yield "gilg: birds' kills in the year / its highest density", "0.8-0.9", share, SHOWN

    no_stoats = Gilg(stoat=False, rw=4, N_start=0.25)
    for label, model in (("no skuas", Gilg(B_skua=0)), ("no stoats", no_stoats)):
        runs = cycles.simulate(model.replace(start_spread=2), runs=30, jobs=jobs).runs
        last = runs.end.max() if (runs.outcome == "diverged").all() else np.inf
        yield f"gilg, {label}: year by which 30 starts have diverged", "diverges", last, (0, 30)
    result = cycles.simulate(no_stoats.replace(B_owl=2 * 0.00366, B_young_owl=2 * 0.011))
    yield (
        "gilg, no stoats, owls doubled: period",
        "2",
        median(result, "spectral_period"),
        (1.95, 2.1),
    )
    peak = peak_years(result).max()
    yield "gilg, no stoats, owls doubled: peak", "", peak, around(7.68, 0.03 * 7.68)


def turchin_hanski(jobs):
    for G in (0, 40):
        result = cycles.simulate(TurchinHanski(G=G))
        period = median(result, "spectral_period")
        yield f"turchin-hanski, G = {G}: period", "cycles", period, (3.4, 4.1)
        yield f"turchin-hanski, G = {G}: s_index", "cycles", median(result, "s_index"), (0.6, 0.9)
    for G in (80, 100):
        result = cycles.simulate(TurchinHanski(G=G))
        yield f"turchin-hanski, G = {G}: s_index", "no cycle", median(result, "s_index"), (0, 0.01)


def turchin_hanski_with_noise(jobs, runs=30):
    """The period shortens only with yearly noise. Its size here is our own choice."""
    gradient = {"G": [40, 80, 100, 120]}
    result = cycles.sweep(TurchinHanski(sigma=0.06), gradient, runs=runs, jobs=jobs)
    periods = values(result, "spectral_period").groupby("G").value.median()
    for G, period in periods.items():
        yield f"turchin-hanski, noise 0.06, G = {G:g}: period", "", period, SHOWN
    change = periods[100] - periods[40]
    yield "turchin-hanski, noise 0.06: change from G = 40 to 100", "shortens", change, (-2, -0.3)


def lss(jobs):
    result = cycles.simulate(LemmingStoatSkua())
    yield "lss: period", "about 5", median(result, "spectral_period"), (4.8, 5.3)
    yield "lss: s_index", "", median(result, "s_index"), around(0.39, 0.03)
    for G, period, s_index in [(25, 5.32, 0.52), (100, 4.59, 0.33), (200, 4.59, 0.21)]:
        other = cycles.simulate(LemmingStoatSkua(G=G))
        for name, mark in [("spectral_period", (period, 0.3)), ("s_index", (s_index, 0.05))]:
            yield f"lss, G = {G}: {name}", "falls with G", median(other, name), around(*mark)
    # Lemmings top out in spring and are cut down by the census, which peaks a year earlier.
    for by_census, years, mark in [(False, "peak", (1.8, 2.2)), (True, "census-peak", SHOWN)]:
        kills = kills_between(result, peak_years(result, by_census=by_census).index, 0.25, 0.75)
        ratio = kills["generalists"].sum() / kills["stoat"].sum()
        yield f"lss: generalist/stoat kills in {years} summers", "above 1", ratio, mark
    constant = cycles.simulate(LemmingStoatSkua(constant_predation=True))
    seasonal, steady = (
        run.trajectory.query("species == 'lemming' and time >= 50").density[::2].quantile(0.95)
        for run in (result, constant)
    )
    yield "lss: seasonal/constant 95% quantile", "about 1.3", seasonal / steady, (1.10, 1.22)


QUICK = [states_at_year_5, gilg, turchin_hanski, lss]
SLOW = [
    turchin_hanski_with_noise,
    one_prey,
    preferences_of_the_thesis,
    preferences_of_the_equations,
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    jobs, misses = parser.parse_args().jobs, 0
    print(f"{'check':68}{'published':>14}{'obtained':>12}  pass mark")
    for checks in [*QUICK, *SLOW]:
        for label, published, found, (low, high) in checks(jobs):
            passed = low <= found <= high
            misses += not passed
            mark = "none" if (low, high) == SHOWN else f"{low:.5g} to {high:.5g}"
            verdict = "" if passed else "  MISS"
            print(f"{label:68}{published:>14}{found:12.5g}  {mark}{verdict}", flush=True)
    print(f"{misses} missed")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
