"""The likelihoods written the slow way: one animal, one step and one night at a time."""

import numpy as np
from scipy.stats import norm

WILD = 1e-6


def plain_posteriors(study, survival, maturation, classes, visitors, growth=None, nodes=None):
    """The log likelihood, and by animal the chance of each class, with visitors last.

    `classes` has for each class its share of new residents, by animal, and its recapture.
    `visitors` is their share of new animals, by stage.
    """
    histories = study.captures.groupby("id")
    adult = (histories["stage"].first() == "adult").to_numpy(int)
    visitor = np.take(visitors, adult)
    joint = [
        (1 - visitor)
        * shares
        * plain_chances(study, survival, maturation, recapture, growth, nodes)
        for shares, recapture in classes
    ]
    joint = np.array([*joint, visitor * (histories.size() == 1)])
    return np.log(joint.sum(axis=0)).sum(), joint / joint.sum(axis=0)


def plain_chances(study, survival, maturation, recapture, growth=None, nodes=None):
    """Of each resident's history. Rates are per step, and are functions of (slot, adult, mass),
    (slot, mass) and (slot, adult, whether caught a step before). A slot is a row of `site_steps`.

    `growth(slot, mass)` gives a mean and an SD; without it, mass is carried forward.
    """
    captures = study.captures.assign(adult=study.captures["stage"] == "adult")
    firsts = captures.groupby("id").head(1).dropna(subset="mass")
    entry = {adult: firsts["mass"][firsts["adult"] == adult].to_numpy() for adult in (False, True)}
    steps, interval = len(study.sessions), study.site_steps["interval"].to_numpy()
    trapped = (study.by_site("trapped") & study.sessions["trapped"].to_numpy()).ravel()
    captures["origin"] = steps * study.site_numbers(captures, "home")

    def density(slot, length, before, after):
        mean, sd = growth(slot, before)
        mean, sd = before + length * (mean - before), sd * np.sqrt(length)
        span = len(nodes) * (nodes[1] - nodes[0])
        return (1 - WILD) * norm.pdf(after, mean[:, None], sd[:, None]) + WILD / span

    chances = []
    for _, history in captures.groupby("id"):
        seen = {row.step: row for row in history.itertuples()}
        first, last = seen[min(seen)], seen[max(seen)]
        masses, weights = np.array([first.mass]), np.ones(1)
        if np.isnan(first.mass) and growth is None:
            masses = np.array([entry[first.adult].mean()])
        elif np.isnan(first.mass):
            nearness = 1 - np.abs(nodes[:, None] - entry[first.adult]) / (nodes[1] - nodes[0])
            masses, weights = nodes, np.maximum(nearness, 0).mean(axis=1)
        alive, dead = np.outer([not first.adult, first.adult], weights), 0.0
        for step in range(first.step, last.step if last.removed else steps - 1):
            slot = first.origin + step
            length = interval[slot]
            survivors = (
                alive * np.array([survival(slot, s, masses) for s in (False, True)]) ** length
            )
            dead += alive.sum() - survivors.sum()
            matured = survivors[0] * (1 - (1 - maturation(slot, masses)) ** length)
            alive = np.array([survivors[0] - matured, survivors[1] + matured])
            capture = seen.get(step + 1)
            if capture is not None and not np.isnan(capture.mass):
                weighed = np.array([capture.mass])
                alive = alive if growth is None else alive @ density(slot, length, masses, weighed)
                masses = weighed
            elif growth is not None:
                kernel = density(slot, length, masses, nodes)
                masses, alive = nodes, alive @ (kernel / kernel.sum(axis=1, keepdims=True))
            chance = np.array([recapture(slot + 1, adult, step in seen) for adult in (False, True)])
            # A capture while the animal's home is shut was made elsewhere.
            chance = chance if trapped[slot + 1] else np.full(2, float(capture is not None))
            if capture is None:
                alive = alive * (1 - chance)[:, None]
            else:
                alive = alive * (chance * [not capture.adult, capture.adult])[:, None]
                dead = 0.0
            if capture is None and step >= last.step and alive.sum() < 1e-12 * dead:
                break
        chances.append(alive.sum() + dead)
    return np.array(chances)


def plain_whole_population(study, model):
    """The log likelihood of the whole population.

    A vector is `[stage, class, mass]`. `model` has the `nodes`, `visitors` by stage, the chance
    `on_grid` by stage, whether the stage is `hidden`, and these functions:

    - `survival(slot, adult, mass)`, `maturation(slot, mass)` and `reproduction(slot, mass)`
    - `growth(slot, mass)`, a mean and an SD
    - `nightly(slot, mass, caught a step before, caught the night before)`, a vector
    - `entries(slot, mass)`, a vector: at the nodes if mass is None, and else a density
    """
    nodes, steps = model.nodes, len(study.sessions)
    slots, tau = study.site_steps, np.array(model.visitors)[:, None, None]
    nights = (slots["nights"].clip(1) * slots["trapped"]).to_numpy()
    on_grid, span = np.array(model.on_grid)[:, None, None], len(nodes) * (nodes[1] - nodes[0])

    def one_step(slot, alive, masses, next_mass=None):
        """The survivors at the nodes, or their density at one mass; and the dead."""
        length = slots["interval"][slot]
        survivors = (
            alive * np.array([model.survival(slot, s, masses) for s in (0, 1)])[:, None] ** length
        )
        matured = survivors[0] * (1 - (1 - model.maturation(slot, masses)) ** length)
        mean, sd = model.growth(slot, masses)
        mean, sd = masses + length * (mean - masses), sd * np.sqrt(length)
        to = nodes if next_mass is None else np.array([next_mass])
        kernel = (1 - WILD) * norm.pdf(to, mean[:, None], sd[:, None]) + WILD / span
        kernel = kernel / kernel.sum(axis=1, keepdims=True) if next_mass is None else kernel
        moved = np.array([survivors[0] - matured, survivors[1] + matured])
        return moved @ kernel, alive.sum() - survivors.sum()

    def session(slot, masses, just_caught, caught=(), until=None):
        """The chance of being caught on exactly these nights."""
        chance = np.ones((2, 1, len(masses)))
        for night in range(nights[slot] if until is None else until + 1):
            p = model.nightly(slot, masses, just_caught, night - 1 in caught)
            chance = chance * (p if night in caught else 1 - p)
        return on_grid * chance + (1 - on_grid) * (not caught)

    log_lik, missed_unmarked, unmarked = 0.0, {}, {}
    ends = slots[slots["trapped"]].groupby("site", observed=True)["step"].agg(["min", "max"])
    for site, (opening, closing) in enumerate(ends.to_numpy()):
        u = 0.0
        for slot in range(site * steps + opening, site * steps + closing + 1):
            unmarked[slot] = u = u + model.entries(slot, None)
            missed_unmarked[slot] = u * session(slot, nodes, False)
            log_lik -= ((u - missed_unmarked[slot]) * (1 + tau)).sum()
            u = one_step(slot, missed_unmarked[slot], nodes)[0]

    caught_on = study.nights.groupby(["id", "step"])["night"].agg(tuple)
    captures = study.captures.assign(origin=steps * study.site_numbers(study.captures, "home"))
    for name, history in captures.groupby("id"):
        seen = {row.step: row for row in history.itertuples()}
        first, last = seen[min(seen)], seen[max(seen)]
        alive, masses, dead, visitor = (
            missed_unmarked.get(first.origin + first.step - 1),
            nodes,
            0.0,
            0.0,
        )
        closing = last.step if last.removed else ends["max"].iloc[first.origin // steps]
        for step in range(first.step, closing + 1):
            slot, capture = first.origin + step, seen.get(step)
            mass = None if capture is None or np.isnan(capture.mass) else capture.mass
            alive, died = (0.0, 0.0) if alive is None else one_step(slot - 1, alive, masses, mass)
            masses = nodes if mass is None else np.array([mass])
            alive = alive + model.entries(slot, mass) if step == first.step else alive
            if capture is None:
                alive, dead = alive * session(slot, masses, step - 1 in seen), dead + died
                continue
            on = caught_on[name, step]
            alive = alive * session(
                slot, masses, step - 1 in seen, on, on[-1] if capture.removed else None
            )
            if capture.stage == "adult" or not model.hidden:
                alive[int(capture.stage != "adult")] = 0.0
            if model.hidden and not np.isnan(capture.reproductive):
                breeds = model.reproduction(slot, masses)
                alive[1] *= breeds if capture.reproductive else 1 - breeds
            dead, visitor = 0.0, (alive * tau).sum() * (len(seen) == 1)
        log_lik += np.log(alive.sum() + dead + visitor)
    return log_lik
