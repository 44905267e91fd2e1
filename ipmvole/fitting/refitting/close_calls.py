"""This module lets a model's intervals take in the doubt about years whose phase is a close call.

The catch cannot settle such a phase, and one whole year can turn a contribution round. So the model
is fitted both ways, and each fit supplies half of the draws. Every analysis works from those, and
so names a cause only if it holds both ways.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.errors import UNSOUND, FitError, IpmvoleError, Note, notes_on
from ipmvole.fitting.model import Model, assemble, record_of
from ipmvole.fitting.refitting.refit import refit
from ipmvole.fitting.refitting.variants import with_other_phases
from ipmvole.fitting.storage import Record
from ipmvole.messages import listing
from ipmvole.progress import stage


def allowing_for_close_calls(study: Study, model: Model, jobs: int) -> Model:
    """Return the model with every second draw from a fit in which the close calls go the other way.

    If that fit fails, the model keeps its draws and gets a warning.
    """
    record, other = record_of(model), _the_other_way(study)
    if other is None or record.draws is None or len(record.draws) < 2:
        return model
    try:
        with stage("Fitting the close calls the other way"):
            record = _mixed(record, _rival(other, model, len(record.draws) // 2, jobs))
    except IpmvoleError as error:
        message = (
            "The intervals leave out the doubt about the phases that are a close call, so a "
            f"comparison of those phases may hang on it. The other way could not be fitted. {error}"
        )
        note = Note("warning", "close calls", message)
    else:
        message = (
            "Where a phase is a close call, the model was also fitted with the other phase, and "
            "half of the draws come from that fit. So the intervals allow for both."
        )
        note = Note("info", "close calls", message)
    return assemble(replace(record, notes=(*record.notes, note)))


def _the_other_way(study: Study) -> Study | None:
    """Return the study with the runners-up as its phases, or None if it has no close calls.

    A step whose phase was changed after reading is no longer a close call.
    """
    keys = ["session", "phase"]
    steps = study.sessions[keys].astype(object)
    other = steps.merge(study.close_calls.astype(object), how="left", on=keys)["runner_up"]
    if other.isna().all():
        return None
    phases = study.sessions["phase"].mask(other.notna(), other)
    return with_other_phases(study, phases, np.tile(phases, (len(study.sites), 1)))


def _rival(study: Study, model: Model, draws: int, jobs: int) -> Record:
    """Fit the model to the other phases. Its draws have a seed of their own.

    Raises:
        FitError: That fit fails, or its draws cannot stand in for the model's.
    """
    if odd := set(study.phases).symmetric_difference(model.rates):
        raise FitError(f"Only one of the two ways has {listing(sorted(odd))}.")
    rival = record_of(refit(study, replace(model, seed=model.seed + 1), draws=draws, jobs=jobs))
    if notes_on(rival.notes, UNSOUND):
        raise FitError("The captures cannot support its abundance.")
    if set(rival.estimate) != set(record_of(model).estimate):
        raise FitError("Its data do not support the same terms.")
    return rival


def _mixed(record: Record, rival: Record) -> Record:
    own, other = record.accounts, rival.accounts
    assert record.draws is not None and rival.draws is not None and own and other
    accounts = replace(own, draws=_in_turn(own.draws, other.draws, len(own.estimate)))
    if own.steps is not None:
        assert own.drawn_steps is not None and other.drawn_steps is not None
        steps = _in_turn(own.drawn_steps, other.drawn_steps, len(own.steps))
        accounts = replace(accounts, drawn_steps=steps)
    return replace(record, draws=_in_turn(record.draws, rival.draws, 1), accounts=accounts)


def _in_turn(own: pd.DataFrame, other: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Put the first draws of `other` in place of every second one. A draw has so many `rows`.

    They alternate, so that an analysis which uses only the first draws gets both kinds.
    """
    second = np.flatnonzero(np.arange(len(own)) // rows % 2)
    taken = other.iloc[: len(second)].set_axis(second)
    return pd.concat([own.drop(second), taken]).sort_index().reset_index(drop=True)
