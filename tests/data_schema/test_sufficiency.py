from dataclasses import replace

import numpy as np

from ipmvole.data_schema import read_study
from ipmvole.data_schema.sufficiency import evidence_of, obstacles
from tests.data_schema.studies import clean_records


def test_the_order_of_the_captures_does_not_matter():
    study = read_study(clean_records())
    shuffled, trapped = (
        study.captures.sample(frac=1, random_state=0),
        np.array([study.sessions["trapped"]]),
    )
    assert evidence_of(shuffled, trapped).sort_index().equals(evidence_of(study.captures, trapped))
    assert obstacles(replace(study, captures=shuffled.reset_index(drop=True))) == obstacles(study)
