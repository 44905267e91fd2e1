"""This module says in words what the fit made of the study's sites, effort, intervals, breaks and
trait.
"""

import numpy as np
from scipy.special import expit

from ipmvole.errors import Note
from ipmvole.fitting.parameters import Coefficient, Scalar
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.terms.responses import EFFORT
from ipmvole.messages import counted

_LONG_STEP_DAYS = 56


def design_notes(data: Prepared, fits: Fits) -> list[Note]:
    h, study, notes = data.histories, data.study, []
    partial = int((h.trapped & ~h.open.all(axis=0)).sum())
    if partial and data.scheme.joint:
        message = (
            f"In {counted(partial, 'session')} only some sites were trapped. Each site is followed "
            "from its first session to its last, through those that it missed. Before and after, "
            "the total takes it at its usual share, and F and realised growth leave it out."
        )
        notes.append(Note("info", "sites", message))
    elif partial:
        message = (
            f"In {counted(partial, 'session')} only some sites were trapped. Abundance is then "
            "that of all sites, with the shut ones at their usual share. F and realised growth "
            "compare only sites that were trapped at both ends of an interval."
        )
        notes.append(Note("info", "sites", message))
    if (dispersing := fits.estimate.get(Scalar.DISPERSING)) is not None:
        message = (
            f"Of the recruits at a site, {expit(dispersing):.0%} are taken to follow the breeding "
            "adults of all the sites together, and the rest those of that site."
        )
        notes.append(Note("info", "sites", message))
    if EFFORT in data.coding.covariate_means:
        slope = fits.estimate.get(Coefficient("recapture", EFFORT))
        message = f'Effort varied, but the model of recapture has no term "{EFFORT}" for it.'
        if slope is not None:
            message = f"Twice the effort multiplies the odds of recapture by {np.exp2(slope):.2f}."
        notes.append(Note("info", "effort", message))
    if not h.even:
        message = (
            "Every rate is per step. Over a longer or shorter interval, survival and not maturing "
            "are raised to the power of its length, and growth and recruitment are scaled to match."
        )
        notes.append(Note("info", "time", message))
    if fits.spans_breaks and not data.coding.has_breaks:
        message = (
            f"Growth, reproduction and recruitment were seen only in {study.part_of_year}, so λ is "
            "that of this part of the year, although survival also rests on animals that came back "
            "after a break. Realised growth is per step of the whole year, breaks included."
        )
        notes.append(Note("info", "breaks", message))
    if data.adult_from is not None:
        message = (
            f"Size alone defines stage, so a juvenile matures when G takes it to "
            f"{study.trait.amount(data.adult_from)}. M is not fitted and makes no contribution of "
            "its own: it is part of G's."
        )
        notes.append(Note("info", "trait", message))
    if study.trait.tagged_from is None and (study.step_days or 0) > _LONG_STEP_DAYS:
        message = (
            f"In a step of {study.step_days:.0f} days the young may be born and become adult "
            "unseen. Those that do count as adult immigrants and not as recruits, which lowers F "
            "and λ."
        )
        notes.append(Note("warning", "recruitment", message))
    if study.trait.tagged_from is not None:
        size = study.trait.amount(study.trait.tagged_from)
        seen = (
            "F counts recruits as they reach that size, not births, and young that are adult by "
            "their first session count as adult immigrants"
            if data.settings.recruitment != "window"
            else "The young are counted as if they were as easy to catch as tagged juveniles"
        )
        message = (
            f"Animals under {size} are not followed, so F rests on the recapture of larger ones. "
            f"{seen}. Take F, its contributions and λ as approximate."
        )
        notes.append(Note("warning", "recruitment", message))
    return notes
