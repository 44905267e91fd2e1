"""Warnings point at the user's own line, and call the trait by its name."""

from dataclasses import replace

import pytest

from ipmvole import IpmvoleWarning, Mesh, perturbation
from tests.ipm.models import changed, voles

PAIR = ["increase", "decline"]


def on_a_coarse_mesh(**changes):
    return replace(voles(), mesh=Mesh(0, 80, 5), start={}, **changes)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("growth_rates", ()),
        ("ltre", PAIR),
        ("contributions_by_mass", PAIR),
        ("sensitivity", ()),
        ("life_history", ()),
        ("life_table", ()),
        ("life_events", ()),
        ("stable_structure", ()),
        ("periodic_growth", [PAIR]),
        ("random_ltre", ()),
    ],
)
def test_a_warning_points_at_the_line_that_asked_for_the_analysis(name, arguments):
    with pytest.warns(IpmvoleWarning) as caught:
        getattr(perturbation, name)(on_a_coarse_mesh(), *arguments)
    assert {each.filename for each in caught} == {__file__}


def test_notes_call_the_trait_by_its_name():
    model = changed(on_a_coarse_mesh(trait_name="length"), "decline", maturation=0)
    with pytest.warns(IpmvoleWarning):
        notes = " ".join(note.message for note in perturbation.ltre(model, *PAIR).notes)
    assert "mean adult length" in notes and "at length" in notes
    assert " mass" not in notes
