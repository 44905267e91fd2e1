"""List other defensible choices of model and data, on which a conclusion should not hang."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.data_schema.study_tables import GROUP
from ipmvole.errors import notes_on
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.model import Model


@dataclass(frozen=True, eq=False)
class Variant:
    """This is one way of fitting again.

    Attributes:
        settings: options of `fit`, in place of the model's own.
        inapplicable: why it would be the same as the model's own fit, or "" if it would not.
    """

    name: str
    study: Study
    settings: dict[str, Any] = field(default_factory=dict)
    inapplicable: str = ""


def variants_of(study: Study, model: Model) -> list[Variant]:
    """Return every variant, whether or not it applies. `study` is that of `model`, and has its
    phases.
    """
    parts = model.diagnostics["model_parts"].set_index("part")["outcome"]
    classes, nights = parts.get(Part.CATCHABILITY.value) == "kept", notes_on(model.notes, "nights")
    joint, phases = model.settings.model.recruitment == "joint", study.by_site("phase")
    lasting = "no site ever changes phase" if (phases == phases[:, :1]).all() else ""
    middle = _middle(study)
    return [
        Variant(
            "without classes",
            study,
            {"catchability": False},
            "" if classes else "the model has no classes of catchability",
        ),
        Variant(
            "without nights",
            study,
            {"nights": False},
            "" if nights else "the model takes sessions as wholes",
        ),
        Variant(
            "conditional",
            study,
            {
                "recruitment": "balance",
                **dict.fromkeys(["immigrants", "nights", "hidden_stage"], "auto"),
            },
            _against_conditional(study, joint),
        ),
        Variant("phases earlier", with_phases_shifted(study, -1), inapplicable=lasting),
        Variant("phases later", with_phases_shifted(study, 1), inapplicable=lasting),
        Variant("first half", part_of(study, 0, middle)),
        Variant("second half", part_of(study, middle, len(study.sessions))),
    ]


def _against_conditional(study: Study, joint: bool) -> str:
    if not joint:
        return "the model is already conditioned on first capture"
    return "only the fit of the whole population has groups" if GROUP in study.captures else ""


def with_phases_shifted(study: Study, steps: int) -> Study:
    """Return the study with every change of phase so many steps later, at every site."""
    count = len(study.sessions)
    source = (np.arange(count) - steps).clip(0, count - 1)
    by_step = study.sessions["phase"].iloc[source]
    return with_other_phases(study, by_step, study.by_site("phase")[:, source])


def with_other_phases(study: Study, by_step: pd.Series, by_site: np.ndarray) -> Study:
    """Return the study with these phases in `sessions` and, as `[site, step]`, in `site_steps`."""
    sessions = study.sessions.assign(phase=by_step.array)
    site_steps = study.site_steps.assign(phase=by_site.ravel())
    return _with_present_phases(replace(study, sessions=sessions, site_steps=site_steps))


def _middle(study: Study) -> int:
    """Return the first step of the second half.

    That is the middle one of the trapped steps, or else the nearest change of phase in their
    middle third, so that neither half is left with a fragment of a phase.
    """
    trapped, phases = np.flatnonzero(study.sessions["trapped"]), study.by_site("phase")
    changes = 1 + np.flatnonzero((phases[:, trapped[1:]] != phases[:, trapped[:-1]]).any(axis=0))
    distance = np.abs(changes - len(trapped) / 2)
    if (distance <= len(trapped) / 6).any():
        return int(trapped[changes[distance.argmin()]])
    return int(trapped[len(trapped) // 2])


def part_of(study: Study, start: int, stop: int) -> Study:
    """Return the study as if it had run from step `start` up to, but not including, step `stop`.

    Untrapped steps at either end are left out, and so are sites that were not trapped in between.
    """
    trapped = study.by_site("trapped")[:, start:stop]
    first, last = start + np.flatnonzero(trapped.any(axis=0))[[0, -1]]
    sites = study.sites.iloc[np.flatnonzero(trapped.any(axis=1))]

    def cut(table: pd.DataFrame) -> pd.DataFrame:
        if "step" not in table:
            return table
        table = table.assign(step=table["step"] - first)[table["step"].between(first, last)]
        for column in {"site", "home"}.intersection(table.columns):
            table[column] = table[column].astype("category").cat.set_categories(sites["site"])
        if "home" in table:
            # An animal whose home was not trapped in this part lives where it was first caught.
            table["home"] = table["home"].fillna(table.groupby("id")["site"].transform("first"))
        return table[table["site"].notna()] if "site" in table else table

    captures = cut(study.captures)
    part = replace(
        study,
        captures=captures.reset_index(drop=True),
        origins=study.origins.reindex(captures.index).reset_index(drop=True),
        sessions=study.sessions.iloc[first : last + 1].reset_index(drop=True),
        population=cut(study.population).reset_index(drop=True),
        sites=sites.reset_index(drop=True),
        site_steps=cut(study.site_steps).reset_index(drop=True),
        nights=cut(study.nights).reset_index(drop=True),
        catch_index=study.catch_index[first : last + 1],
        earlier_covariates=_covariates_before(study, first),
    )
    return _with_present_phases(part)


def _covariates_before(study: Study, step: int) -> pd.DataFrame:
    """Return `earlier_covariates`, for a study that starts at this step."""
    earlier = study.earlier_covariates
    series = pd.concat([earlier, study.sessions[earlier.columns]])
    return series.reindex(earlier.index + step).set_axis(earlier.index)


def _with_present_phases(study: Study) -> Study:
    return replace(study, phases=tuple(name for name in study.phases if study.steps_in(name)))
