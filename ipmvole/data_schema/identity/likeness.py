"""Judge by sex and size whether two rows can be of one animal."""

import numpy as np

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.records.codes import decode
from ipmvole.data_schema.records.masses import is_jump, on_log_scale
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.trait import Trait


def other_sex(rows: Rows, before: IntArray, after: IntArray, settings: Settings) -> BoolArray:
    """Mark which pairs of rows are of a male and a female."""
    male = decode(rows.sex.text, settings.codes, "male", "female")[0]
    return np.asarray(male[before] + male[after] == 1)


def unlike(
    placed: Placed, before: IntArray, after: IntArray, settings: Settings, trait: Trait
) -> BoolArray:
    """Mark which pairs of rows, each in order of time, differ in sex or by too much in size."""
    logs = on_log_scale(placed.rows.trait, trait)
    jump = is_jump(logs[after] - logs[before], placed.step[after] - placed.step[before], settings)
    return jump | other_sex(placed.rows, before, after, settings)
