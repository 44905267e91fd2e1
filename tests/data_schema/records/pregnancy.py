"""The females of the synthetic voles, with and without pregnancy in their masses."""

import numpy as np

from ipmvole.data_schema import read_study

GAIN = 0.25
"""What pregnancy adds, as a share of body mass."""


def females(synthetic, pregnancy, *, stage=True):
    """Read the females of a synthetic study, in which half of the reproductive are pregnant.

    `pregnancy` is "absent" from the masses, or in them and "recorded" or "ignored".
    """
    records = synthetic.captures.drop(columns=[] if stage else "stage")
    pregnant = (records["sex"] == "female") & (records["reproductive"] == 1)
    pregnant &= np.random.default_rng(0).random(len(records)) < 0.5
    if pregnancy != "absent":
        records = records.assign(mass=records["mass"] * (1 + GAIN * pregnant), pregnant=pregnant)
    config = {
        "columns": {"pregnant": "pregnant" if pregnancy == "recorded" else ""},
        "select": {"sex": "female"},
        "model": {"synthetic": True},
    }
    return read_study(records, config=config, sessions=synthetic.sessions)
