"""The multistate likelihood written the slow way: one animal and one step at a time."""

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
                if masses is nodes and step != last.step:
                    length = round(2 * length) / 2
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
