"""The compiled likelihood of the whole population, against the plain one and against itself."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from ipmvole import read_study
from ipmvole.fitting.counts import minimum_alive
from ipmvole.fitting.likelihood.entry.masses import EntryMass, Limits, Support
from ipmvole.fitting.likelihood.entry.redrawing import redraw_effects
from ipmvole.fitting.likelihood.numbers import Numbers, first_exposure
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.likelihood.predictors import Predictors
from ipmvole.fitting.parameters import label, labelled
from ipmvole.fitting.terms.estimates import central_differences
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.ipm import Mesh
from ipmvole.synthetic.sites import over_sites
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.likelihood.plain_likelihood import plain_whole_population
from tests.fitting.studies import multistate

STEPS = 40
FORMULAS = {
    "recapture": "stage + mass",
    "maturation": "mass",
    "survival": "stage + mass",
    "reproduction": "mass",
    "fecundity": "phase",
    "growth": "mass",
}


@cache
def study_of(kind):
    """Two sites with three nights, missed sessions, uneven intervals, removals and blanks."""
    simulated = simulate(3, 0.6, STEPS, Troubles(nights=3, immigrants=0.03))
    captures, sessions = over_sites(simulated, 2, 0.25, seed=3)
    dropped = {"stage": [], "hidden": ["stage"], "size": ["stage", "reproductive"]}[kind]
    config = {"trait": {"adult_from": 32}} if kind == "size" else {}
    sessions["phase"] = np.where(sessions["phase"] == "increase", "up", "down")
    study = read_study(captures.drop(columns=dropped), sessions=sessions, config=config)
    rng, captures = np.random.default_rng(0), study.captures.copy()
    for column in ("mass", "reproductive"):
        captures.loc[rng.random(len(captures)) < 0.15, column] = np.nan
    captures["removed"] = ~captures["id"].duplicated(keep="last") & (
        rng.random(len(captures)) < 0.1
    )
    slots = study.site_steps.assign(interval=rng.choice([0.8, 1, 1.3], 2 * STEPS))
    return replace(study, captures=captures, site_steps=slots)


def model_of(study, kind, nights=True):
    """Every part of the likelihood, at values drawn at random."""
    hidden = kind == "hidden"
    settings = {"nights": nights, "hidden_stage": hidden, "formulas": {"growth": "mass"}}
    problem, _, growth = multistate(study, recruitment="joint", mass_centre=35, **settings)
    texts = FORMULAS | ({"recapture": "stage"} if kind == "size" else {})
    formulas = {name: parse_formula(t, ["stage", "phase", "mass"]) for name, t in texts.items()}
    parts = set(Part) if nights else set(Part) - {Part.ABSENCE, Part.NIGHT_RESPONSE}
    varying, exposure = problem.likelihood.may_vary(parts), first_exposure(problem.layout)
    model, rng = (
        Predictors(problem.likelihood, formulas, parts, varying, exposure),
        np.random.default_rng(1),
    )
    fixed = problem.with_priors(model, None)[1] + rng.normal(0, 0.3, len(model.keys))
    return model, fixed, rng.normal(0, 0.4, (STEPS, len(varying))), growth


@pytest.mark.parametrize("kind", ["stage", "hidden"])
@pytest.mark.usefixtures("all_nodes")
def test_compiled_likelihood_equals_the_plain_one(kind):
    study = study_of(kind)
    model, fixed, effects, growth = model_of(study, kind)
    layout, value = model.layout, dict(zip(map(label, model.keys), fixed, strict=True))
    by_step, grown = dict(zip(model.varying, effects.T, strict=True)), labelled(growth.estimate)
    limits, shapes = (
        layout.kinds["survival"].limits,
        model.predict(fixed, effects).chances.entry_mass,
    )
    phase = [study.phases.index(name) for name in study.site_steps["phase"]]

    def x(row, mass):
        return (np.clip(mass, limits[:, row].min(), limits[:, row].max()) - 35) / 10

    def logit(name, slot, adult, mass):
        fixed = value[f"{name}: intercept"] + value.get(f"{name}: stage[adult]", 0) * adult
        return fixed + value[f"{name}: mass"] * x(adult, mass) + by_step[name][slot % STEPS]

    def grows(slot, mass):
        mean = grown["growth: intercept"] + grown["growth: mass"] * x(2, mass)
        variance = sum(v for name, v in grown.items() if name.endswith("variance"))
        return mean + np.minimum(mass - 35 - 10 * x(2, mass), 0), np.full(len(mass), variance**0.5)

    def nightly(slot, mass, just_caught, night_before):
        usual = np.array([logit("recapture", slot, adult, mass) for adult in (0, 1)])[:, None]
        classes = np.exp(value["recapture: log distance of each class"]) * np.c_[[-2, 0, 2]]
        responses = value["recapture: trap response"] * just_caught
        return expit(
            usual
            + classes
            + responses
            + value["recapture: response to the night before"] * night_before
        )

    def of_stages(text):
        return np.array([value[f"{text}[{stage}]"] for stage in ("juvenile", "adult")])

    def entries(slot, mass):
        recruits = value["recruitment: intercept"] + by_step["fecundity"][slot % STEPS - 1]
        recruits += value[f"recruitment: phase[{study.phases[1]}]"] * phase[slot - 1]
        immigrants = (
            of_stages("immigration: log number per animal")
            + by_step["immigration"][slot % STEPS - 1]
        )
        logs = [*of_stages("first step: log correction of the number"), recruits, *immigrants]
        exposure, own = model.exposure.reshape(-1, 5)[slot].copy(), model.exposure[..., 2]
        if exposure[2]:
            usual = np.array([row[row > 0].mean() for row in own]) * (own[:, slot % STEPS] > 0)
            from_all = own[:, slot % STEPS].sum() * usual[slot // STEPS] / usual.sum()
            share = expit(value["recruitment: logit share that disperse among sites"])
            exposure[2] = (1 - share) * exposure[2] + share * from_all
        numbers = exposure * np.exp(logs)
        nodes = len(layout.unseen.nodes)
        columns = (
            slice(nodes)
            if mass is None
            else nodes + np.flatnonzero(layout.entry_masses[nodes:] == mass)
        )
        by_source = numbers[:, None] * shapes[phase[slot - 1]][:, columns]
        by_stage = np.array([by_source[[0, 2, 3]].sum(axis=0), by_source[[1, 4]].sum(axis=0)])
        odds = np.exp(of_stages("recapture: logit share of the more catchable"))
        middle = np.exp(value["recapture: log weight of the middle class"])
        shares = np.column_stack([np.ones(2), middle * odds, odds**2])
        return by_stage[:, None] * (shares / shares.sum(axis=1, keepdims=True))[..., None]

    plain = SimpleNamespace(
        nodes=layout.unseen.nodes,
        visitors=np.exp(of_stages("survival: logit share of visitors")),
        on_grid=expit(of_stages("recapture: logit share on the grid")),
        hidden=kind == "hidden",
        survival=lambda slot, adult, mass: expit(logit("survival", slot, adult, mass)),
        maturation=lambda slot, mass: expit(logit("maturation", slot, 0, mass)),
        reproduction=lambda slot, mass: expit(logit("reproduction", slot, 1, mass)),
        growth=grows,
        nightly=nightly,
        entries=entries,
    )
    expected = plain_whole_population(study, plain)
    assert -model.objective(fixed, effects)[0] == pytest.approx(expected, abs=1e-6)


def with_additions_and_strays(study):
    """Some animals were brought in, and some are at home on the other site."""
    captures = study.captures.copy()
    captures["added"] = ~captures["id"].duplicated() & captures["id"].str.endswith("3")
    captures.loc[captures["id"].str.endswith("7"), "home"] = study.sites["site"][0]
    return replace(study, captures=captures)


KINDS = pytest.mark.parametrize(
    ("kind", "nights"), [("stage", False), ("stage", True), ("hidden", True), ("size", True)]
)


@KINDS
def test_gradient_equals_differences(kind, nights):
    model, fixed, effects, _ = model_of(with_additions_and_strays(study_of(kind)), kind, nights)
    _, fixed_slope, effects_slope = model.objective(fixed, effects)
    differences = central_differences(lambda at: model.objective(at, effects)[0], fixed, 1e-6)
    np.testing.assert_allclose(fixed_slope, differences, rtol=1e-5, atol=1e-4)
    directions = np.random.default_rng(2).normal(size=(*effects.shape, 8))
    differences = central_differences(
        lambda at: model.objective(fixed, effects + directions @ at)[0], np.zeros(8), 1e-6
    )
    np.testing.assert_allclose(np.tensordot(effects_slope, directions), differences, atol=1e-4)


@KINDS
@pytest.mark.parametrize("seed", [None, 0])
def test_animals_are_survivors_and_entries_and_never_fewer_than_are_known(kind, nights, seed):
    model, fixed, effects, _ = model_of(with_additions_and_strays(study_of(kind)), kind, nights)
    now = model.predict(fixed, effects)
    numbers = Numbers.of(model, now)
    if seed is not None:
        numbers = Numbers.drawn(model, now, {"fecundity": 1.0}, np.random.default_rng(seed))
    layout, h = model.layout, model.layout.histories
    survivors = np.bincount(layout.step, numbers.moves[:3].sum(axis=0))
    arrivals = numbers.entries.sum(axis=(0, 2)) + np.bincount(h.step, h.added, STEPS)
    present = numbers.by_slot.sum(axis=2)
    np.testing.assert_allclose(present.sum(axis=0), np.append(0, survivors[:-1]) + arrivals)
    np.testing.assert_allclose(
        np.bincount(layout.step, numbers.animals.sum(axis=0)), present.sum(0)
    )
    once = h.first & h.last
    known = minimum_alive(h) - np.bincount(h.slot[once], minlength=h.open.size).reshape(
        h.open.shape
    )
    assert (present >= known - 1e-9).all() and present.sum() > known.sum()


@pytest.mark.parametrize("kind", ["hidden", "size"])
def test_drawn_populations_average_to_the_expected_one(kind):
    model, fixed, effects, _ = model_of(with_additions_and_strays(study_of(kind)), kind)
    now, rng, mass = model.predict(fixed, effects), np.random.default_rng(0), model.layout.mass

    def totals(numbers):
        sums = numbers.animals @ mass, numbers.moves.sum(axis=1), numbers.entries.sum(axis=(0, 1))
        entering = numbers.entry_masses.sum(axis=0) @ model.layout.entry_masses
        return np.concatenate(
            [*sums, entering, [numbers.newly_mature @ mass], numbers.caught.sum(1)]
        )

    drawn = np.array([totals(Numbers.drawn(model, now, {}, rng)) for _ in range(300)])
    errors = drawn.std(axis=0) / np.sqrt(len(drawn))
    assert (np.abs(drawn.mean(axis=0) - totals(Numbers.of(model, now))) <= 4 * errors + 0.02).all()


@pytest.mark.parametrize("kind", ["stage", "hidden", "size"])
@pytest.mark.parametrize("steepness", [1, 5])
def test_leaving_out_unlikely_masses_changes_next_to_nothing(kind, steepness, request):
    """Some masses are misread, and steep rates pull an unseen animal away from its usual growth."""
    study, rng = study_of(kind), np.random.default_rng(0)
    misread = np.where(rng.random(len(study.captures)) < 0.01, 0.4, 1.0)
    study = replace(study, captures=study.captures.assign(mass=lambda t: t["mass"] * misread))
    model, fixed, effects, _ = model_of(study, kind)
    fixed *= [steepness if label(key).endswith(": mass") else 1 for key in model.keys]
    assert any(label(key).endswith(": mass") for key in model.keys)
    request.getfixturevalue("all_nodes")
    whole = model_of(study, kind)[0]
    columns = [len(each.layout.passes.records.point) for each in (model, whole)]
    assert columns[0] == columns[1] if kind == "size" else columns[0] < 0.9 * columns[1]
    for ours, exact in zip(*(x.objective(fixed, effects) for x in (model, whole)), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=0, atol=0.01)


@pytest.mark.parametrize("kind", ["stage", "size"])
def test_other_growth_gives_the_tables_of_a_layout_that_was_built_for_it(kind, monkeypatch):
    model, _, _, growth = model_of(study_of(kind), kind)
    intercept = growth.designs["growth"].keys("growth")[0]
    faster = replace(
        growth, estimate={**growth.estimate, intercept: growth.estimate[intercept] + 1}
    )
    usual = model.layout.passes.calendar.growth.copy()
    moved = model.layout.with_growth(faster.estimate)
    monkeypatch.setattr("tests.fitting.studies.choose", lambda *_: SimpleNamespace(fit=faster))
    built = model_of(study_of(kind), kind)[0].layout
    np.testing.assert_allclose(moved.passes.calendar.growth, built.passes.calendar.growth)
    assert kind != "size" or (moved.crossing == built.crossing).all()
    assert np.abs(moved.passes.calendar.growth - usual).max() > 0.01
    assert (model.layout.passes.calendar.growth == usual).all()


def test_a_long_history_does_not_underflow():
    model, fixed, effects, _ = model_of(study_of("stage"), "stage")
    chances, passes = model.predict(fixed, effects).chances, model.layout.passes
    rare = chances.observed.copy()
    rare[:, 2 * model.layout.grid :] *= 1e-45
    usual, counts = passes.expected(chances, True)
    tiny, same = passes.expected(chances._replace(observed=rare), True)
    assert tiny - usual == pytest.approx(len(model.layout.histories.step) * np.log(1e-45))
    np.testing.assert_allclose(same.transition, counts.transition, atol=1e-9)


@pytest.mark.parametrize(("mode", "scale", "skew"), [(20, 2.5, 0), (16, 0.1, 0.5), (5, 3, -0.5)])
def test_entering_masses_have_the_same_total_and_mean_on_the_nodes_as_when_measured(
    mode, scale, skew
):
    mesh, measured = Mesh(0, 80, 20), Mesh(0, 80, 1600)
    support = Support(mesh, measured.midpoints, [Limits(15, 40, -np.inf, np.inf, 0)])
    nodes, density = np.split(
        EntryMass(support, np.array([[mode, np.log(scale), skew]])).table[0], [20]
    )
    shares = density * measured.width
    assert [nodes.sum(), shares.sum()] == pytest.approx([1, 1])
    assert nodes @ mesh.midpoints == pytest.approx(shares @ measured.midpoints, abs=0.02)
    assert shares[(measured.midpoints < 15) | (measured.midpoints > 40)].sum() < 1e-4


@pytest.mark.parametrize(
    ("caught", "usual", "sd"), [(0, 3.0, 2.5), (2, 0.1, 1.0), (300, 40.0, 0.5)]
)
def test_redrawn_effects_have_the_poisson_lognormal_posterior(caught, usual, sd):
    grid, size, old = np.linspace(-15, 8, 20_000), 20_000, 0.7
    logs = caught * grid - usual * np.exp(grid) - (grid / sd) ** 2 / 2
    cumulative = np.exp(logs - logs.max()).cumsum()
    exact = np.interp([0.05, 0.5, 0.95], cumulative / cumulative[-1], grid)
    arguments = (np.full(size, float(x)) for x in (caught, usual * np.exp(old), old))
    drawn = old + np.log(redraw_effects(*arguments, sd, np.random.default_rng(0)))
    np.testing.assert_allclose(
        np.quantile(drawn, [0.05, 0.5, 0.95]), exact, atol=0.06 * drawn.std()
    )
