"""This module asks whether the new animals are as many, and as heavy, as the model of the entries
expects.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.study.layout import Layout

_CLASSES = ("first", "second", "third", "fourth")
_LEAST_EXPECTED = 5.0
_SIGNIFICANT, _NOTABLE = 0.01, 0.15


def new_animals(layout: Layout, numbers: Numbers) -> tuple[pd.DataFrame, list[Note]]:
    """Return the first captures by phase and quarter of their masses, as observed and as expected.

    The classes overlap a little, because the model knows unseen masses only at its nodes. Animals
    that were not weighed are shared out as the model expects.
    """
    h, nodes, phases = layout.histories, layout.unseen.nodes, layout.coding.levels["phase"]
    new = h.first & ~h.added & h.open[h.home, h.step]
    edges = np.quantile(h.mass[new & h.weighed], [0.25, 0.5, 0.75])

    def classes(mass: Array) -> Array:
        """Return `[mass, class]`, shares that add up to 1."""
        above = ndtr((mass[:, None] - edges) / (0.75 * layout.node_mesh.width))
        return -np.diff(above, prepend=1, append=0)

    by_occasion = numbers.expected_new.sum(axis=0).reshape(-1, len(nodes))
    phase = layout.phase[layout.occasions.site, layout.occasions.step]
    rows: list[tuple[str, str, float, float, float]] = []
    for number, name in enumerate(phases):
        inside, expected = (
            new & (layout.phase[h.home, h.step] == number),
            by_occasion[phase == number].sum(axis=0),
        )
        means, variances = expected @ classes(nodes), expected @ classes(nodes) ** 2
        observed = classes(h.mass[inside & h.weighed]).sum(axis=0)
        observed += (inside & ~h.weighed).sum() * means / max(means.sum(), 1e-300)
        z = (observed - means) / np.sqrt(np.maximum(variances, 1e-300))
        rows += zip([name] * len(_CLASSES), _CLASSES, observed, means, z, strict=True)
    table = pd.DataFrame(rows, columns=["phase", "size_class", "observed", "expected", "z"])
    tested = table[table["expected"] >= _LEAST_EXPECTED]
    # Each phase's number of recruits and their usual mass were fitted.
    freedom = len(tested) - 2 * tested["phase"].nunique()
    far = tested[(tested["observed"] / tested["expected"] - 1).abs() > _NOTABLE]
    if freedom < 1 or chdtrc(freedom, (tested["z"] ** 2).sum()) > _SIGNIFICANT or far.empty:
        return table, []
    worst = far.iloc[int(far["z"].abs().argmax())]
    message = (
        "The sizes of new animals do not quite follow the model of the entries. Most notably, "
        f'"{worst["phase"]}" had {worst["observed"]:,.0f} in the {worst["size_class"]} quarter by '
        f"size, where {worst['expected']:,.0f} were expected. Take F, D and the share of "
        "immigrants as approximate."
    )
    return table, [Note("warning", "recruitment", message)]
