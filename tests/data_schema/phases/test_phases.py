import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import derive_phases
from ipmvole.errors import FitError, InputError
from ipmvole.synthetic import simulate_study
from tests.data_schema.studies import clean_records, read

CYCLE = [10] * 8 + [20, 40, 80, 160, 200, 200, 200, 100, 50, 20]


def runs(phases):
    return phases[phases != phases.shift()].tolist()


def test_a_plain_cycle_runs_through_the_four_phases():
    phases = derive_phases(CYCLE * 2 + [10] * 5)
    assert runs(phases) == ["trough", "increase", "peak", "decline"] * 2 + ["trough"]
    assert phases[[3, 9, 12, 15]].tolist() == ["trough", "increase", "peak", "decline"]


def test_untrapped_steps_are_no_dips_and_the_index_is_kept():
    counts = pd.Series(CYCLE * 2, index=range(100, 136), dtype=float)
    phases = derive_phases(counts.mask(counts.index.isin([100, 113, 121])))
    assert phases.equals(derive_phases(counts))


def test_a_shallow_dip_does_not_split_a_peak():
    counts = [10] * 20 + [50, 150, 220, 200, 160, 150, 160, 200, 220, 150, 50] + [10] * 20
    assert runs(derive_phases(counts)) == ["trough", "increase", "peak", "decline", "trough"]
    assert runs(derive_phases(counts, dip=0.9)).count("peak") == 2


def test_a_crash_begins_at_the_highest_count():
    phases = derive_phases([10] * 15 + [30, 70, 150, 170, 220, 140, 90, 50, 25] + [10] * 15)
    assert phases[[18, 19]].tolist() == ["peak", "decline"]


def test_a_study_may_end_on_the_way_up():
    assert derive_phases(CYCLE + CYCLE[:12]).tolist()[-3:] == ["increase"] * 3


@pytest.mark.parametrize("mean", [0, 1, 10, 30, 1000])
def test_chance_is_no_fluctuation(mean):
    refused = 0
    for seed in range(50):
        try:
            derive_phases(np.random.default_rng(seed).poisson(mean, 300))
        except FitError as error:
            refused += "no fluctuation" in str(error)
    assert refused >= 49


def test_a_trend_is_no_fluctuation_and_bad_input_is_named():
    with pytest.raises(FitError, match="no fluctuation"):
        derive_phases(1.2 ** np.arange(40))
    with pytest.raises(FitError, match="too short"):
        derive_phases([1, 50, 200, 50, 1])
    with pytest.raises(InputError, match="0 or more"):
        derive_phases([-1] * 20)
    with pytest.raises(InputError, match=r'Did you mean "phases.prominence"'):
        derive_phases(CYCLE, prominance=1)


def test_a_study_without_fluctuations_is_read_with_a_warning():
    study = read(clean_records(sessions=30))
    (note,) = [note for note in study.notes if note.topic == "phases"]
    assert (study.phases, note.level) == ((), "warning")
    assert "no fluctuation" in note.message and "sessions file" in note.message


@pytest.mark.parametrize(("scale", "seeds"), [(1, range(3)), (8, [1])])
def test_derived_phases_match_the_true_ones(scale, seeds):
    studies = [simulate_study(seed=seed, scale=scale) for seed in seeds]
    agreement = [
        (read(study.captures).sessions["phase"] == study.sessions["phase"]).mean()
        for study in studies
    ]
    assert np.mean(agreement) >= 0.8
