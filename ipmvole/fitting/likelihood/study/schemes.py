"""Choose the kind of likelihood that the settings and the records allow."""

from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.model import JOINT_PARTS, ModelSettings
from ipmvole.errors import InputError, Note
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.study.layout import Scheme
from ipmvole.fitting.likelihood.study.nights import LEAST_REPEATS, repeated
from ipmvole.fitting.terms.formula import has_spline
from ipmvole.messages import counted


def choose_scheme(
    study: Study, settings: ModelSettings, h: Histories, reproduction_recorded: bool
) -> tuple[Scheme, list[Note]]:
    """Return the scheme, and notes that say how it was chosen.

    Raises:
        InputError: A setting asks for something that the estimator or the records do not allow.
    """
    joint, trait = settings.recruitment == "joint", study.trait
    for name in (name for name in JOINT_PARTS if getattr(settings, name) is True and not joint):
        raise InputError(
            f'model.{name} is true, but model.recruitment is "{settings.recruitment}", which is '
            'conditioned on first capture and has no such part. Set model.recruitment to "joint".'
        )
    if joint and settings.unseen_mass == "carry":
        raise InputError(
            'model.unseen_mass is "carry", but animals that were never caught have no mass to '
            'carry. Set model.recruitment to "balance", or model.unseen_mass to "integrate".'
        )
    if h.added.any() and not joint:
        raise InputError(
            f'codes.added marks animals that were brought in, but model.recruitment is "'
            f'{settings.recruitment}", which would count them as entries. Set it to "joint".'
        )
    lacking = {
        "nights": _against_nights(h),
        "hidden_stage": _against_hidden_stage(study, settings, reproduction_recorded),
    }
    for name, reason in lacking.items():
        if reason and getattr(settings, name) is True:
            raise InputError(f'model.{name} is true, but {reason}. Set it to "auto" or false.')
    nights, hidden = (bool(getattr(settings, name)) and not why for name, why in lacking.items())
    scheme = Scheme(
        joint=joint,
        nights=nights,
        hidden_stage=hidden,
        adult_from=trait.adult_from if trait.defines_stage else None,
        tagged_from=trait.tagged_from,
        in_break=study.by_site("in_break")[0].astype(bool),
    )
    notes, several = [], (h.nights[h.home, h.step] > 1).mean() > 0.5
    if nights:
        message = (
            "The nights of a session are taken one by one, so the coefficients of recapture are "
            "those of a night."
        )
        if unknown := int(((h.night_counts[:, 0] < 0) & h.open[h.home, h.step]).sum()):
            message += (
                f" For {counted(unknown, 'capture')} the nights at the animal's own site are not "
                "known, or the session recorded only first captures. These show only that it was "
                "caught."
            )
        notes.append(Note("info", "nights", message))
    elif settings.nights and several:
        message = f"Sessions are taken as wholes, and not night by night: {lacking['nights']}."
        notes.append(Note("info", "time", message))
    if hidden:
        message = (
            "No stage is recorded, so an animal that has not yet been seen reproductive may be a "
            "juvenile or a resting adult. The likelihood sums over the two, and estimates R."
        )
        notes.append(Note("info", "hidden stage", message))
    return scheme, notes


def _against_nights(h: Histories) -> str:
    if (repeats := repeated(h.night_counts)) >= LEAST_REPEATS:
        return ""
    return (
        f"an animal was recorded on a second night of a session {counted(repeats, 'time')}, where "
        f"{LEAST_REPEATS} are needed"
    )


def _against_hidden_stage(study: Study, settings: ModelSettings, recorded: bool) -> str:
    formulas = settings.formulas.reproduction or ()
    if study.settings.columns.stage or study.trait.adult_from is not None:
        return "stage comes from a column or from trait.adult_from"
    if not recorded:
        return "no reproductive state is recorded"
    if any(map(has_spline, [formulas] if isinstance(formulas, str) else formulas)):
        return "model.formulas.reproduction has a spline, which the likelihood does not take"
    return ""
