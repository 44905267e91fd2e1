"""This module turns the captures into the records, columns and links of the compiled passes."""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.compiled.arrays import (
    CONTINUING,
    ENTERING,
    GIVEN,
    UNCHANGED,
    Calendar,
    LastCaptures,
    Links,
    Records,
)
from ipmvole.fitting.likelihood.study.growth_rows import ONES, GrowthRows
from ipmvole.fitting.likelihood.study.unseen_mass import CarriedMass, UnseenMass


class Captures(NamedTuple):
    """This holds, by capture, the mass or NaN, and the `point`, `row` and `mass` of `Records`.

    For a capture that was not weighed, those three are the first node's.
    """

    size: Array
    point: IntArray
    row: IntArray
    mass: IntArray


class Chains:
    """These are the records of all animals, kept here in the order of animal and then step.

    Attributes:
        record_of_capture: by capture, its place in `records()`, which is in another order.
    """

    def __init__(
        self,
        h: Histories,
        captures: Captures,
        given: BoolArray,
        calendar: Calendar,
        growth: GrowthRows,
        unseen: UnseenMass,
    ) -> None:
        """`given` says by animal whether its history is conditioned on its first capture."""
        self._h, self._captures, self._calendar, self._growth = h, captures, calendar, growth
        lengths = h.step[h.last] - h.step[h.first] + 1
        self._animal = animal = np.arange(len(lengths)).repeat(lengths)
        age = _counting(lengths)
        self._slot = h.slot[h.first][animal] + age
        self._kind = np.where(age > 0, CONTINUING, np.where(given[animal], GIVEN, ENTERING))
        self._at_capture = (lengths.cumsum() - lengths - h.step[h.first])[h.animal] + h.step
        self._caught = np.isin(np.arange(len(age)), self._at_capture)
        # A record's latest capture is the one at its step, or else the last before it.
        self._latest = self._caught.cumsum() - 1
        self._weighed = self._caught & ~np.isnan(captures.size)[self._latest]
        self._node, self._width = self._nodes(unseen)

        # Alike records are put side by side, so that the processor can foresee their branches.
        alike = h.adult[self._latest], np.roll(self._weighed, 1) & (age > 0), self._weighed
        self._order = np.lexsort((*alike, self._kind, self._slot))
        self._place = np.argsort(self._order)
        self._columns = np.append(0, self._width[self._order].cumsum())
        self.record_of_capture = self._place[self._at_capture]

    def _nodes(self, unseen: UnseenMass) -> tuple[IntArray, IntArray]:
        """Return by record its first node, which is 0 if it is weighed, and its width."""
        h, growth, unweighed = self._h, self._growth, np.flatnonzero(~self._weighed)
        node, width = np.zeros(len(self._slot), int), np.ones(len(self._slot), int)
        if isinstance(unseen, CarriedMass):
            carried = self._captures.size[self._latest[unweighed]]
            node[unweighed] = np.searchsorted(unseen.nodes, carried)
            return node, width
        first, last = self._kind != CONTINUING, self._caught & h.last[self._latest]
        begins = (first | np.roll(self._weighed, 1))[unweighed]
        starts, ends = unweighed[begins], unweighed[np.roll(begins, -1)]
        since = np.where(first[starts], ONES, growth.leaving[self._latest[starts - 1]])
        until = np.where(last[ends], ONES, growth.arriving[np.roll(self._latest, -1)[ends]])
        found = growth.likely_nodes(self._slot[unweighed], begins, since, until)
        node[unweighed], width[unweighed] = found
        return node, width

    def _by_column(self, first: IntArray, records: IntArray, rising: BoolArray | bool) -> IntArray:
        """Give the columns of some records their record's `first` value, and where it is `rising`,
        add their node to it.
        """
        width = self._width[records]
        node = self._node[records].repeat(width) + _counting(width)
        rising = np.broadcast_to(rising, first.shape)[records].repeat(width)
        return _unsigned(first[records].repeat(width) + rising * node)

    def _links(self, column: IntArray) -> Links:
        """Link each column to the step before. `column` is each record's first within its step."""
        growth, weighed, latest = self._growth, self._weighed, self._latest
        nodes, kernel = growth.table.shape[2], growth.kernel[self._slot - 1]

        def by_kind(entering: int, given: IntArray | int, earlier: IntArray) -> IntArray:
            return np.choose(self._kind, [entering, given, np.roll(earlier, 1)])

        # Where the mass before is known, one row leads from it to all the columns. Otherwise each
        # column has a row that leads to it.
        known = by_kind(0, 1, weighed.astype(int)).astype(bool)
        from_mass = by_kind(0, self._h.adult[latest].astype(int), growth.leaving[latest])
        to_column = np.where(weighed, growth.arriving[latest], kernel + nodes)
        row = np.where(known, from_mass, to_column)
        unchanged = np.where(weighed, known, kernel == UNCHANGED)
        return Links(
            first=self._by_column(by_kind(0, self._animal, column), self._order, False),
            width=self._by_column(by_kind(nodes, 1, self._width), self._order, False),
            row=self._by_column(np.where(unchanged, ONES, row), self._order, ~known & ~unchanged),
            node=self._by_column(by_kind(0, 0, self._node), self._order, known),
        )

    def records(self) -> Records:
        calendar, captures = self._calendar, self._captures
        order, latest = self._order, self._latest
        numbers = np.bincount(3 * self._slot + self._kind, minlength=3 * calendar.point.size)
        edges = np.append(0, numbers.cumsum())
        bounds = edges[3 * np.arange(calendar.point.size)[:, None] + np.arange(4)]
        links = self._links(self._columns[self._place] - self._columns[bounds[self._slot, 0]])

        missed = calendar.point.ravel()[self._slot]
        point = np.where(self._caught, captures.point[latest], missed)
        missed = missed + calendar.after_capture * np.roll(self._caught, 1)
        row = np.where(self._caught, captures.row[latest], missed)

        return Records(
            bounds=_unsigned(bounds.reshape(*calendar.point.shape, 4)),
            column=_unsigned(self._columns),
            animal=_unsigned(self._animal[order]),
            links=links,
            point=self._by_column(point, order, True),
            row=self._by_column(row, order, True),
            mass=self._by_column(captures.mass[latest], order, True),
        )

    def last_captures(self) -> tuple[LastCaptures, ...]:
        """Return the last captures of each site."""
        h, calendar, growth, found = self._h, self._calendar, self._growth, []
        in_order = np.flatnonzero(h.last)[np.argsort(self.record_of_capture[h.last])]
        leaving = np.where(self._weighed, growth.leaving[self._latest], growth.kernel[self._slot])
        point, column = self._captures.point[self._latest], self._columns[self._place] - self._node
        for site, (_, last_step) in enumerate(calendar.span):
            capture = in_order[h.home[in_order] == site]
            record, step = self._at_capture[capture], h.step[capture]
            width = self._width[record]
            first, zero = np.append(0, width.cumsum()), np.zeros(width.sum(), np.uint32)
            row = self._by_column(leaving, record, True)
            last = LastCaptures(
                bounds=_unsigned(first[np.searchsorted(step, np.arange(h.steps + 1))]),
                animal=h.animal[capture],
                step=step,
                first=_unsigned(first),
                links=Links(zero, zero + calendar.growth.shape[2], row, zero),
                column=self._by_column(column, record, True),
                point=self._by_column(point, record, True),
                released=(~h.removed[capture] & (step < last_step)).repeat(width),
                may_visit=(h.first & ~h.added)[capture].repeat(width),
            )
            found.append(last)
        return tuple(found)


def _counting(lengths: IntArray) -> IntArray:
    """Count from 0 up to each of the lengths in turn."""
    return np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)


def _unsigned(indices: IntArray) -> IntArray:
    return indices.astype(np.uint32)
