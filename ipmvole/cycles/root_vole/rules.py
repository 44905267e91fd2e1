"""These rules, compiled with numba, say what happens to root voles in a week.

`voles` is a structured array with a row per vole, `p` the parameters. A death sets the vole's
`fate`, and the dead are cleared at the end of the week, so storage follows the population and
not the time. All compiled code is in this one file because numba's cache sees no edits elsewhere.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ipmvole import compiling
from ipmvole._types import BoolArray, IntArray

compiled = compiling.compiled(nogil=True)
Voles = np.ndarray

PATCHES, AREA, FOUNDERS = 6, 0.5, 10
WEEKS, SUMMER_START, MATURATION_END, PREDATION_WEEK = 52, 17, 39, 44
FIRST_PREDATION_YEAR = 5
SUBADULT_AGE, ADULT_AGE = 3, 5
OVERLAP = 50.0
"""The home ranges of two social breeders overlap by this percentage."""
MALE, FEMALE = 0, 1
ALIVE, DIED, ORPHANED, KILLED = 0, 1, 2, 3
NOBODY = -1

# A female with a role is a breeder, and a male with one is dominant. `mother` is a row number.
VOLE = np.dtype(
    [(name, "i4") for name in ("age", "mother", "litters", "due")]
    + [(name, "i1") for name in ("sex", "patch", "fate")]
    + [("mature", "?"), ("role", "?")],
    align=True,
)
TALLY = np.dtype([("voles", "i8"), ("weasels", "f8"), ("killed", "i8")])


@compiled
def _round_half_up(x: float) -> int:
    return math.floor(x + 0.5)


@compiled
def _pick(count: int, rng: Generator) -> int:
    return int(rng.random() * count)


@compiled
def _shuffled(chosen: BoolArray, rng: Generator) -> IntArray:
    """Return the rows where `chosen` is true, in random order."""
    rows, count = np.empty(chosen.size, np.int64), 0
    for i in range(chosen.size):
        if chosen[i]:
            j = _pick(count + 1, rng)
            rows[count] = rows[j]
            rows[j] = i
            count += 1
    return rows[:count]


@compiled
def _role_holders(voles: Voles) -> IntArray:
    """Count the living dominant males and breeders, as `[patch, sex]`."""
    holders = np.zeros((PATCHES, 2), np.int64)
    for vole in voles:
        if vole["role"] and vole["fate"] == ALIVE:
            holders[vole["patch"], vole["sex"]] += 1
    return holders


@compiled
def _take_role(vole: Any, week: int, p: Any, rng: Generator) -> None:
    if vole["sex"] == FEMALE and not vole["role"]:
        vole["litters"] = min(max(rng.poisson(p["lambda_"]), p["min_litters"]), p["max_litters"])
        vole["due"] = week + p["litter_interval"]
    vole["role"] = vole["mature"] = True


@compiled
def _add(voles: Voles, row: int, sex: int, patch: int, mother: int) -> None:
    vole = voles[row]
    vole["sex"], vole["patch"], vole["mother"], vole["fate"] = sex, patch, mother, ALIVE
    vole["age"] = vole["litters"] = vole["due"] = 0
    vole["role"] = vole["mature"] = False


@compiled
def found(voles: Voles) -> int:
    """Add the founders, five mature females and five mature males in one patch, and return their
    number.
    """
    for row in range(FOUNDERS):
        _add(voles, row, row % 2, 0, NOBODY)
        voles[row]["age"], voles[row]["mature"] = 10, True
    return FOUNDERS


@compiled
def begin_summer(voles: Voles) -> None:
    for vole in voles:
        vole["mature"], vole["role"] = vole["age"] >= ADULT_AGE, False


@compiled
def emigration_logit(F: int, A: int, x: float, p: Any) -> float:
    """Return the logit of emigration, before its noise.

    F is 1 for females, A is 1 for adults, and x is ln(voles in the patch).
    """
    z = p["a_em"] + p["b_sex"] * F + p["b_stage"] * A + p["b_dens"] * x
    return z + p["b1"] * F * A + p["b2"] * x * A + p["b3"] * x * F


@compiled
def _logistic(z: float) -> float:
    return 1 / (1 + math.exp(min(-z, 700.0)))


@compiled
def emigrants(voles: Voles, p: Any, rng: Generator) -> BoolArray:
    """Draw who leaves. That depends only on the start of the week, so the order does not matter."""
    in_patch = np.zeros(PATCHES)
    for vole in voles:
        in_patch[vole["patch"]] += 1
    z, most = np.empty((PATCHES, 2, 2)), np.empty((PATCHES, 2, 2))
    for patch, F, A in np.ndindex(z.shape):
        z[patch, F, A] = emigration_logit(F, A, math.log(max(float(in_patch[patch]), 1.0)), p)
        most[patch, F, A] = _logistic(z[patch, F, A] + p["b_em"])
    leaves = np.zeros(voles.size, np.bool_)
    for i, vole in enumerate(voles):
        if vole["age"] >= SUBADULT_AGE:
            kind, draw = (vole["patch"], vole["sex"], int(vole["age"] >= ADULT_AGE)), rng.random()
            # Most voles stay whatever the noise, which then need not be drawn.
            if draw < most[kind]:
                leaves[i] = draw < _logistic(z[kind] + p["b_em"] * rng.random())
    return leaves


@compiled
def _open_patch(residents: IntArray, vole: Any, rng: Generator) -> int:
    """Return a random other patch without an adult or role holder of this vole's sex, if there is
    one.
    """
    choice, count = NOBODY, 0
    for patch in range(PATCHES):
        if patch != vole["patch"] and residents[patch, vole["sex"]] == 0:
            count += 1
            if _pick(count, rng) == 0:
                choice = patch
    return choice


@compiled
def disperse(voles: Voles, week: int, turnover: BoolArray, p: Any, rng: Generator) -> None:
    """Move the emigrants, who die, settle with a role in an open patch, or come home."""
    residents = np.zeros((PATCHES, 2), np.int64)
    for vole in voles:
        residents[vole["patch"], vole["sex"]] += vole["role"] or vole["age"] >= ADULT_AGE
    for i in _shuffled(emigrants(voles, p, rng), rng):
        vole = voles[i]
        survives = rng.random() < p["s_disp"]
        destination = _open_patch(residents, vole, rng) if survives else NOBODY
        if survives and destination == NOBODY:
            continue
        residents[vole["patch"], vole["sex"]] -= vole["role"] or vole["age"] >= ADULT_AGE
        if vole["role"] and vole["sex"] == MALE:
            turnover[vole["patch"]] = True
        if survives:
            vole["patch"] = destination
            residents[destination, vole["sex"]] += 1
            _take_role(vole, week, p, rng)
        else:
            vole["fate"] = DIED


@compiled
def fill_vacancies(voles: Voles, week: int, p: Any, rng: Generator) -> None:
    """Give empty roles to mature voles. A patch has room for one dominant male and two breeders."""
    holders, places = _role_holders(voles), (1, 2)
    candidates = np.zeros(voles.size, np.bool_)
    for i, vole in enumerate(voles):
        if vole["fate"] == ALIVE and vole["mature"] and not vole["role"]:
            candidates[i] = holders[vole["patch"], vole["sex"]] < places[vole["sex"]]
    for i in _shuffled(candidates, rng):
        vole = voles[i]
        if holders[vole["patch"], vole["sex"]] < places[vole["sex"]]:
            holders[vole["patch"], vole["sex"]] += 1
            _take_role(vole, week, p, rng)


@compiled
def give_birth(store: Voles, n: int, week: int, p: Any, rng: Generator) -> int:
    """Add the newborn after the first `n` rows, and return the new number of rows."""
    holders = _role_holders(store[:n])
    for i in range(n):
        vole = store[i]
        breeder = vole["role"] and vole["sex"] == FEMALE and vole["fate"] == ALIVE
        if breeder and vole["litters"] > 0 and vole["due"] <= week and holders[vole["patch"], MALE]:
            social = p["female_sociality"] and holders[vole["patch"], FEMALE] == 2
            overlap = OVERLAP if social else 0.0
            z = p["a_rep"] + p["b_rep"] * overlap + p["u_rep"] * rng.random()
            for _ in range(min(p["largest_litter"], _round_half_up(math.exp(min(z, 20.0))))):
                _add(store, n, _pick(2, rng), vole["patch"], i)
                n += 1
            vole["litters"] -= 1
            vole["due"] = week + p["litter_interval"]
    return n


@compiled
def survive_summer(voles: Voles, turnover: BoolArray, p: Any, rng: Generator) -> None:
    """Draw a summer week's deaths. Dominant males come first, as their loss exposes others."""
    for vole in voles:
        dominant = vole["role"] and vole["sex"] == MALE
        if dominant and vole["fate"] == ALIVE and rng.random() >= p["s_sum"]:
            vole["fate"], turnover[vole["patch"]] = DIED, True
    for vole in voles:
        if vole["fate"] != ALIVE or (vole["role"] and vole["sex"] == MALE):
            continue
        survival = p["s_sum"]
        if p["infanticide"] and turnover[vole["patch"]]:
            if vole["age"] < SUBADULT_AGE:
                survival = p["s_w"]
            elif vole["role"]:
                survival = p["s_f"]
        if rng.random() >= survival:
            vole["fate"] = DIED


@compiled
def lose_orphans(voles: Voles) -> None:
    for vole in voles:
        dependent = vole["age"] < SUBADULT_AGE and vole["mother"] != NOBODY
        if dependent and vole["fate"] == ALIVE and voles[vole["mother"]]["fate"] != ALIVE:
            vole["fate"] = ORPHANED


@compiled
def grow_older(voles: Voles, week: int, rng: Generator) -> None:
    """Add a week to every age.

    In summer, immature adults then mature with a chance that falls to zero by week 39.
    """
    chance = (MATURATION_END - week) / (MATURATION_END - SUMMER_START)
    maturing = SUMMER_START <= week < MATURATION_END
    for vole in voles:
        vole["age"] += 1
        if maturing and not vole["mature"] and vole["age"] >= ADULT_AGE:
            vole["mature"] = rng.random() < chance


@compiled
def hunt(voles: Voles, P: float, p: Any, rng: Generator) -> float:
    """Let the weasels respond to the voles and then kill, and return their new density."""
    N = voles.size / AREA
    if not p["N_crit"] < N:
        return max(p["P_min"], P * math.exp(p["d_low"]))
    P = max(p["P_min"], P * math.exp(p["S_max"] * (1 - p["Q"] * P / N)))
    # As published, although this is not the usual type II response.
    kill = math.exp(min(p["c"] * P / (N + p["D"]), 50.0))
    victims = (
        _round_half_up(AREA * kill) if kill < N else voles.size - _round_half_up(AREA * p["N_crit"])
    )
    for i in _shuffled(np.ones(voles.size, np.bool_), rng)[:victims]:
        voles[i]["fate"] = KILLED
    return P


@compiled
def survive_winter(voles: Voles, p: Any, rng: Generator) -> None:
    log_survival = p["R_max"] * (1 - voles.size / (PATCHES * p["K_win"]))
    if log_survival < 0:
        survival = math.exp(log_survival)
        for vole in voles:
            if rng.random() >= survival:
                vole["fate"] = DIED


@compiled
def live_week(
    store: Voles, n: int, P: float, year: int, week: int, p: Any, rng: Generator
) -> tuple[int, float]:
    """Run one week, and return the rows now in use, this week's dead included, and the weasel
    density.
    """
    if week == SUMMER_START:
        begin_summer(store[:n])
    if SUMMER_START <= week < PREDATION_WEEK:
        turnover = np.zeros(PATCHES, np.bool_)
        if p["dispersal"]:
            disperse(store[:n], week, turnover, p, rng)
        fill_vacancies(store[:n], week, p, rng)
        n = give_birth(store, n, week, p, rng)
        survive_summer(store[:n], turnover, p, rng)
        lose_orphans(store[:n])
    elif week != PREDATION_WEEK:
        survive_winter(store[:n], p, rng)
    elif p["predation"] and year >= FIRST_PREDATION_YEAR:
        P = hunt(store[:n], P, p, rng)
    grow_older(store[:n], week, rng)
    return n, P


@compiled
def clear_dead(voles: Voles) -> tuple[int, int]:
    """Move the living to the front. Returns their number, and how many the weasels killed."""
    moved_to, alive, killed = np.empty(voles.size, np.int32), 0, 0
    for i in range(voles.size):
        killed += voles[i]["fate"] == KILLED
        moved_to[i] = NOBODY
        if voles[i]["fate"] == ALIVE:
            voles[alive] = voles[i]
            # A mother's row comes before her young's, so hers has moved already.
            if voles[alive]["mother"] != NOBODY:
                voles[alive]["mother"] = moved_to[voles[alive]["mother"]]
            moved_to[i] = alive
            alive += 1
    return alive, killed


@compiled
def _record(tally: Any, n: int, P: float, killed: int) -> None:
    tally["voles"], tally["weasels"], tally["killed"] = n, P, killed


@compiled
def run(
    parameters: np.ndarray, rng: Generator, yearly: np.ndarray, weekly: np.ndarray
) -> tuple[int, int]:
    """Fill in the census of each year and, unless `weekly` is empty, the state after each week.

    Returns the weeks completed, which fall short if the population passed `max_voles`, and the
    week in which the last vole died, or 0. Both count from the start of year 1.
    """
    p = parameters[0]
    store = np.empty(p["max_voles"] + 2 * PATCHES * p["largest_litter"], VOLE)
    n, P, extinct = found(store), p["P_min"], 0
    for step in range(SUMMER_START - 1, yearly.size * WEEKS):
        year, week = step // WEEKS + 1, step % WEEKS + 1
        n, P = live_week(store, n, P, year, week, p, rng)
        n, killed = clear_dead(store[:n])
        if n > p["max_voles"]:
            return step, extinct
        if n == 0 and not extinct:
            extinct = step + 1
        if week == PREDATION_WEEK:
            _record(yearly[year - 1], n, P, killed)
        if weekly.size:
            _record(weekly[step], n, P, killed)
    return yearly.size * WEEKS, extinct
