import pytest

from ipmvole import read_study
from ipmvole.pipeline import analyse
from tests.report.studies import small


@pytest.fixture(scope="session")
def results():
    model = {"selection": "none", "mesh_cells": 40, "synthetic": True}
    config = {"model": model | {"formulas": {"maturation": ["phase + mass", "phase"]}}}
    study = read_study(small().captures, sessions=small().sessions, config=config)
    return analyse(study, draws=40, seed=1, jobs=1)
