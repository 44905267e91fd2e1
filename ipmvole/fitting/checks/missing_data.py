"""This module says what becomes of captures that lack a mass or a reproductive state."""

import numpy as np

from ipmvole.data_schema.sufficiency import LEAST_PER_GROUP
from ipmvole.errors import FitError, Note
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.study.layout import Scheme
from ipmvole.fitting.regression.gams import reproduction_rows

_DEFINES_STAGE = 0.999


def missing_data_notes(h: Histories, reproduction_recorded: bool, scheme: Scheme) -> list[Note]:
    notes = []
    if unweighed := int((~h.weighed).sum()):
        message = (
            f"{unweighed} of {len(h.step)} captures were not measured. They count in the "
            "capture-recapture fit"
        )
        if scheme.joint:
            message += ", which sums over the sizes that they may have had, but not in growth."
        else:
            message += (
                " but not in growth or reproduction; in the sums behind fecundity they take the "
                "mean of their stage and phase."
            )
        notes.append(Note("info", "missing mass", message))
    unknown = int((h.adult & np.isnan(h.reproductive)).sum())
    if not reproduction_recorded:
        message = "Reproductive state is not recorded, so R is 1 and F is recruits per adult."
        notes.append(Note("warning", "reproduction", message))
    elif (examined := len(reproduction_rows(h.with_pregnant_weighed()))) < LEAST_PER_GROUP:
        raise FitError(
            f"Only {examined} adult captures have both a size and a reproductive "
            "state. Check codes.reproductive and codes.non_reproductive."
        )
    elif unknown:
        message = (
            f"{unknown} adult captures have no reproductive state. They are left out of R, and "
            "count as parents in the proportion of their phase."
        )
        notes.append(Note("info", "reproduction", message))
    newly_adult = h.adult & (h.first | ~np.roll(h.adult, 1))
    by_breeding = reproduction_recorded and not scheme.hidden_stage
    if by_breeding and (h.reproductive[newly_adult] == 1).mean() > _DEFINES_STAGE:
        message = (
            "Animals count as adult from when they are first seen reproductive, so R is high by "
            "construction, most of all where adults are short-lived. The contributions of R and M "
            "are those of that definition; in simulations R's could be 0.04 from the true one, "
            "well outside its interval."
        )
        notes.append(Note("info", "stages", message))
    return notes
