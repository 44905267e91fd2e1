"""Studies and fits that several test modules share."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np

from ipmvole.data_schema import read_study
from ipmvole.data_schema.settings.model import PLAIN_MODEL
from ipmvole.fitting import fit
from ipmvole.fitting.laplace.set_up import multistate_problem
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.regression.gams import growth_gam
from ipmvole.fitting.selection import choose
from ipmvole.fitting.sequence import mesh_for
from ipmvole.synthetic import simulate_study
from ipmvole.synthetic.sites import over_sites


def quiet_fit(study, draws=0, selection="none", **options):
    """Conditioned on first capture unless `recruitment` says otherwise, which is the quicker."""
    options = {"recruitment": "balance"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(study, draws=draws, selection=selection, **options)


def joint_fit(study, draws=0, selection="none", **options):
    return quiet_fit(study, draws, selection, **{"recruitment": "joint"} | options)


@cache
def simulated(seed=1, scale=1.0, months=300):
    return simulate_study(seed=seed, scale=scale, months=months)


@cache
def small_study():
    return simulated(2, 1.0, 120).study()


@cache
def small_model():
    return quiet_fit(small_study(), draws=40)


def plain_search(study, draws=0, **options):
    """The search of a settings file of format 1, which drops weak terms and adds no parts."""
    return quiet_fit(study, draws, "aicc", **PLAIN_MODEL | options)


def with_settings(study, **model):
    return replace(
        study, settings=replace(study.settings, model=replace(study.settings.model, **model))
    )


def untidy(study, seed=0):
    """The study with unweighed captures, removals and steps without trapping."""
    rng = np.random.default_rng(seed)
    sessions = study.sessions.copy()
    sessions.loc[rng.random(len(sessions)) < 0.1, "trapped"] = False
    captures = study.captures[sessions["trapped"].to_numpy()[study.captures["step"]]].copy()
    captures.loc[rng.random(len(captures)) < 0.25, "mass"] = np.nan
    last = ~captures["id"].duplicated(keep="last")
    captures["removed"] = last & (rng.random(len(captures)) < 0.1)
    return replace(study, captures=captures.reset_index(drop=True), sessions=sessions)


def on_sites(simulation, sites, shut, seed=0, **config):
    captures, sessions = over_sites(simulation, sites, shut, seed)
    return read_study(captures, sessions=sessions, config=config)


def multistate(study, **model):
    """The multistate problem, its starting formulas, and the growth fit that it leans on.

    It is conditioned on first capture, unless `recruitment` says otherwise.
    """
    data = prepare(with_settings(study, selection="none", **{"recruitment": "balance"} | model))
    plans = data.plans()
    variables = {response: plan.variables for response, plan in plans.items()}
    by_mass = data.settings.growth_variance == "mass"
    rows = growth_gam(data.histories, data.sessions, data.coding, variables["growth"], by_mass)
    growth = choose(rows, plans).fit
    problem = multistate_problem(data, growth, mesh_for(data, growth), variables)
    return problem, {name: plans[name].candidates[0] for name in problem.layout.responses}, growth


def kangaroo_rats(shared):
    folder = shared / "reference"
    return read_study(
        folder / "ord_captures.csv",
        sessions=folder / "ord_sessions.csv",
        config={"model": {"mass_centre": 45}},
    )


@cache
def troubled():
    """A short study with session variation, visitors and unequal catchability."""
    return simulate_study(
        seed=1, scale=2, months=100, session_sd=0.6, visitors=0.3, catchability=1.2
    )


@cache
def troubled_model():
    """With the default search, conditioned on first capture."""
    return quiet_fit(troubled().study(), 200, "aicc")
