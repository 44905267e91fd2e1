"""Programs and settings written for 0.1.0 keep their numbers."""

import pytest

import ipmvole
from tests.synthetic.released import simulate_released

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


# From commit 07f78cb: λ by phase, and the SD of the peak's F over the draws.
@pytest.mark.parametrize(
    ("config", "growth_rates", "spread"),
    [
        ({"format_version": 1}, [1.63587038, 1.0800453, 0.67310424, 0.96866283], 0.13764147),
        (
            {"model": {"selection": "none", "recruitment": "balance"}},
            [1.63468256, 1.07526196, 0.67548635, 0.97151873],
            0.1958476,
        ),
    ],
)
def test_the_released_model_gives_the_released_numbers(config, growth_rates, spread):
    synthetic = simulate_released(seed=2, months=120)
    study = ipmvole.read_study(synthetic.captures, sessions=synthetic.sessions, config=config)
    model = ipmvole.fit(study, draws=20)
    # Releases promise a tenth of a standard error, which for these rates is over 0.001.
    assert [model.ipm(p).growth_rate for p in model.rates] == pytest.approx(growth_rates, abs=1e-3)
    assert model.parameters.draws["fecundity: peak"].std() == pytest.approx(spread, rel=0.01)
    upgrade = any("format_version = 3" in note.message for note in model.notes)
    assert upgrade == ("format_version" in config)
