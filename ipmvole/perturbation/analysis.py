"""The analyses return these classes, whose tables are labelled by the functions here."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import pandas as pd

from ipmvole._types import Array
from ipmvole.display import as_html, as_text
from ipmvole.errors import IpmvoleWarning, Note
from ipmvole.ipm.graph import Curve, Graph
from ipmvole.ipm.mesh import Domain, Mesh, ages_in, mesh_in, midpoints_of
from ipmvole.perturbation.subject import Subject


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis:
    """An analysis holds a tidy table, and what to know when reading it.

    An analysis is repeated on the model of each draw, and `low` and `high` are the 2.5th and 97.5th
    percentiles of each value separately. A value can be undefined in a draw, as generation time is
    where F is 0, or everything is where a probability came out above 1. Its interval then describes
    the other draws, with a warning, and is NaN unless those are the majority.

    Every analysis takes `draws`, to use only the first so many (0 for none), and `jobs`, the number
    of processes (-1 for every core). Those that take `phases` take one label or several, and by
    default use them all.

    Attributes:
        table: columns of labels, then `estimate`, the 95% interval `low` to `high` (NaN without
            draws), and `undefined_draws`, the draws in which that value did not exist.
        notes: assumptions and caveats, including why any value is NaN.
        draws: the number of draws behind the intervals.
        synthetic: the model came from simulated data.
        subject: what figures and sentences call the trait. It is not public, and may change.
    """

    title: str
    table: pd.DataFrame
    notes: tuple[Note, ...] = ()
    draws: int = 0
    synthetic: bool = False
    subject: Subject | None = None

    @property
    def _heading(self) -> str:
        subject = self.subject or Subject()
        usual = subject.axis in (Subject().axis, "Size")
        renamed = "" if usual else f"Size is {subject.in_unit(subject.name)}."
        remarks = subject.limited(renamed)
        return f"{self.title}. {remarks}" if remarks else self.title

    def __repr__(self) -> str:
        return as_text(self._heading, self.table, self.notes, synthetic=self.synthetic)

    def _repr_html_(self) -> str:
        return as_html(self._heading, self.table, self.notes, synthetic=self.synthetic)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LTRE(Analysis):
    """An LTRE holds the contribution of each vital rate to the differences between phases.

    Attributes:
        table: `before`, `after`, `response`, `horizon`, `function`, `contribution`, `low`, `high`
            and `r_squared`.
        phases: `phase`, then `lambda` and each mean mass, such as `adult_mass`, each with `_low`
            and `_high`.
        differences: `before`, `after`, `response`, `horizon`, `value_before`, `value_after`,
            `difference`, `low`, `high`, and `explained`, the sum of the contributions.
        composites: `before`, `after`, `response`, `horizon`, the origin of each function (0 for
            before, 1 for after), and the response's `value`.
        undefined_draws: the values that did not exist in some draws, and in how many.
        method: "regression", "shapley" or "exact".
    """

    phases: pd.DataFrame
    differences: pd.DataFrame
    composites: pd.DataFrame
    undefined_draws: pd.DataFrame
    method: str


def grid(**levels: Sequence[object]) -> pd.DataFrame:
    """Return every combination of the labels, the last varying fastest."""
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(False)


def curve_labels(
    graph: Graph,
    curves: Iterable[Curve],
    masses: Callable[[Mesh | None], Array] = midpoints_of,
    users: Mapping[str, Mapping[Domain, list[str]]] | None = None,
) -> pd.DataFrame:
    """Label each value of the curves with its `function` and `mass`.

    Unless all states have one mesh, `stage` names the states that use the rate.

    A life cycle with ages also has `age`. `users` takes the place of the graph's own, for curves
    that are not simply its rates.
    """
    users = users or graph.users
    rows = [
        (label, ", ".join(users[label][domain]), age, mass)
        for label, domain in curves
        for age in ages_in(domain)
        for mass in masses(mesh_in(domain)).tolist()
    ]
    labels = pd.DataFrame(rows, columns=["function", "stage", "age", "mass"])
    labels = labels if graph.has_ages else labels.drop(columns="age")
    return labels if len(set(graph.states.values())) > 1 else labels.drop(columns="stage")


def cell_labels(graph: Graph, prefix: str = "") -> pd.DataFrame:
    """Return the `stage`, any `age`, and the `mass` of each entry of a population vector."""
    labels = pd.DataFrame(graph.cell_labels(), columns=["stage", "mass"])
    if graph.has_ages:
        domains = graph.states.values()
        ages = [age for one in domains for age in ages_in(one) for _ in midpoints_of(mesh_in(one))]
        labels.insert(1, "age", ages)
    return labels.add_prefix(prefix)


def crossed(*labels: pd.DataFrame) -> pd.DataFrame:
    """Return every combination of their rows, the last varying fastest."""
    return reduce(lambda left, right: left.merge(right, how="cross"), labels)


def raise_warnings(notes: Iterable[Note], *, stacklevel: int = 3) -> tuple[Note, ...]:
    """Return the distinct notes, and issue each warning among them for those who read only tables.

    Args:
        stacklevel: as in `warnings.warn`. The default points at the user's line if a public
            analysis calls this function itself.
    """
    distinct = tuple(dict.fromkeys(notes))
    for note in distinct:
        if note.level == "warning":
            warnings.warn(note.message, IpmvoleWarning, stacklevel=stacklevel)
    return distinct
