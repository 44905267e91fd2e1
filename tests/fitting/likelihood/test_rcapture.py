"""Agreement with Rcapture 1.4-4 on meadow voles, which were not weighed.

Survival, capture and entries are free in every month, so the components get their tables directly.
"""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

from ipmvole import read_study
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.compiled.arrays import Chances
from ipmvole.fitting.likelihood.observation import Observation, Rows
from ipmvole.fitting.likelihood.states import States
from ipmvole.fitting.likelihood.study.layout import Layout, Scheme
from ipmvole.fitting.likelihood.study.unseen_mass import CarriedMass
from ipmvole.fitting.likelihood.transition import Transition, moves_of
from ipmvole.fitting.terms.design import Coding
from ipmvole.fitting.terms.responses import RESPONSES


def layout_of(shared, nights):
    wide = pd.read_csv(shared / "reference" / "meadow_voles.csv")
    rows = [
        (f"v{animal}", f"1981-0{column[1]}-0{column[2]}")
        for column in wide
        for animal in wide.index[wide[column] == 1]
    ]
    records = pd.DataFrame(rows, columns=["id", "date"]).assign(mass=40, stage="adult")
    study = read_study(records, config={"time": {"intervals": "whole"}})
    h = Histories.of_study(study)
    assert h.nights.tolist() == [[5, 4, 5, 5, 5, 5]]
    coding = Coding({"stage": ("juvenile", "adult"), "phase": ("all",)}, {}, 40.0, (40.0, 40.0))
    scheme = Scheme(True, nights, False, None, None, np.zeros(6, bool))
    sessions, variables = study.sessions.assign(phase="all"), dict.fromkeys(RESPONSES, ())
    return Layout(h, sessions, coding, variables, scheme, CarriedMass(h, growth=None))


@pytest.mark.parametrize("name", ["jolly_seber", "robust_design"])
def test_the_whole_population_agrees_with_rcapture(shared, monkeypatch, name):
    limits = "ipmvole.fitting.likelihood.study.step_kinds.mass_limits"
    monkeypatch.setattr(limits, lambda *_: {"all": np.full((3, 2), 40.0)})
    layout, states = layout_of(shared, name == "robust_design"), States(1)
    rows, step = Rows(layout), layout.step

    def evaluate(parameters):
        survival, capture, entries = parameters.reshape(3, 6)
        transition = Transition(layout, np.tile(survival[step], (2, 1)), np.zeros((1, len(step))))
        observation = Observation(
            layout, rows, np.zeros(1), np.tile(capture[step], (2, 1)), None, {}
        )
        chances = Chances(
            *moves_of(states),
            transition=transition.table,
            variant=np.zeros(2, np.uint32),
            observed=observation.table,
            entries=np.exp(entries).reshape(1, 6, 1),
            entry_mass=np.ones((1, 1, 2)),
            entry_state=np.array([[0.0, 1.0]]),
            visitors=np.zeros(2),
            start=np.zeros((171, 2)),
        )
        log_lik, counts = layout.passes.expected(chances, True)
        logits = transition.score(counts.transition) | observation.score(counts.observed)[0]
        slopes = [np.bincount(step, logits[rate].sum(axis=0)) for rate in ("survival", "recapture")]
        slopes.append((counts.entries - chances.entries).ravel())
        return -log_lik, -np.concatenate(slopes), counts, observation

    start = np.repeat([0.5, 0.5, 3.0], 6)
    best = optimize.minimize(lambda x: evaluate(x)[:2], start, jac=True, options={"gtol": 1e-7}).x
    counts, observation = evaluate(best)[2:]
    ours = {
        "capture_per_session": 1 - observation.table[1, :6],
        "survival": expit(best[:5]),
        "abundance": counts.present[0, :, 1],
        "entries": counts.entries[0, 1:, 0],
    }
    for quantity, theirs in json.loads((shared / "reference" / "rcapture.json").read_text())[
        name
    ].items():
        theirs = np.array(theirs, float)
        known, tolerance = ~np.isnan(theirs), 0.001 if theirs[1] < 1 else 0.01
        np.testing.assert_allclose(ours[quantity][known], theirs[known], atol=tolerance, rtol=0)
