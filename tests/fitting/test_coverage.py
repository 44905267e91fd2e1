"""A small version of verification/field_troubles.py."""

import pytest

from verification.field_troubles import contributions, one_study, summarise


@pytest.mark.parametrize("troubles", ["none", "all"])
def test_conditional_intervals_cover_the_truth_in_two_studies(troubles):
    each, _ = summarise([one_study(seed, 80, troubles, recruitment="balance") for seed in (1, 2)])
    # The contributions of one study rise and fall together, so two studies say only this much.
    assert 0.8 <= contributions(each)["coverage"].mean() < 1
