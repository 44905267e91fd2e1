"""Settings of format 2 keep the model and the estimates that version 0.2 gave."""

import pytest

from verification.real_studies import beside_release

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


# verification/real_studies.py does the same for the two long studies.
@pytest.mark.parametrize("name", ["demo", "trout"])
def test_estimates_stay_within_a_tenth_of_a_standard_error(name, request):
    found = beside_release(name, None if name == "demo" else request.getfixturevalue("shared"))
    assert found["same formulas"]
    assert found["largest shift in standard errors"] < 0.1
    assert found["largest shift of λ"] < 0.005
