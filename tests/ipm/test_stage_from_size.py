from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from ipmvole import InputError, Mesh, Normal, PhaseModel, VitalRates, ltre, sensitivity
from ipmvole.ipm.two_stages import FromSize

MESH, SIZE = Mesh(0, 70, 70), 30


def rates(gain=16.0, survival=0.6):
    return VitalRates(
        juvenile_survival=lambda z: expit(z / 30),
        adult_survival=survival,
        growth=Normal(lambda z: gain + 0.6 * z, 3.0),
        maturation=FromSize(SIZE),
        reproduction=0.8,
        fecundity=0.9,
        recruit_mass=Normal(15.0, 2.0),
    )


def lambda_of(**changes):
    return PhaseModel(rates={"a": rates(**changes)}, mesh=MESH).ipm("a").growth_rate


def test_juveniles_mature_by_growing_past_the_size():
    z = MESH.midpoints
    grows, born = norm.pdf(z[:, None], 16 + 0.6 * z, 3), norm.pdf(z[:, None], 15 + 0 * z, 2)
    young, large = grows * expit(z / 30), (z > SIZE)[:, None]
    plain = np.block([[young * ~large, 0.72 * born], [young * large, 0.6 * grows]])
    assert lambda_of() == pytest.approx(np.linalg.eigvals(plain).real.max(), abs=1e-6)


def test_analyses_put_maturing_down_to_growth():
    model = PhaseModel(rates={"a": rates(), "b": rates(14.0, 0.7)}, mesh=MESH)
    result = ltre(model)
    assert not any("adds up to" in note.message for note in result.notes)
    table = result.table.query("response == 'lambda' and horizon == 'asymptotic'")
    assert "M" not in set(table["function"])
    main = table.set_index("function")["contribution"]
    both = lambda_of(gain=14.0, survival=0.7)
    by_growth = (lambda_of(gain=14.0) - lambda_of() + both - lambda_of(survival=0.7)) / 2
    assert main["G"] == pytest.approx(by_growth)
    slopes = sensitivity(model, phases="a").table.query(
        "function == 'G' and measure == 'sensitivity'"
    )["estimate"]
    assert slopes.sum() == pytest.approx(
        (lambda_of(gain=16.001) - lambda_of(gain=15.999)) / 0.002, 1e-5
    )


def test_phases_must_agree_on_what_defines_stage():
    with pytest.raises(InputError, match="same size in every phase"):
        PhaseModel(rates={"a": rates(), "b": replace(rates(), maturation=0.5)}, mesh=MESH)
