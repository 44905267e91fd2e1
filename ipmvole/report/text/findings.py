"""This module puts an LTRE into plain sentences, which say no more than its numbers do.

Rates are named as causes from the largest down. One whose bar is large enough to be named, but
whose interval includes zero, is called large but uncertain. Without draws, rates are named by size
alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ipmvole.counted.growth import WORTH_NAMING
from ipmvole.messages import joined, quoted
from ipmvole.perturbation import LTRE
from ipmvole.perturbation.retrospective.decomposition import POOR_FIT
from ipmvole.perturbation.retrospective.responses import ASYMPTOTIC
from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.wording import (
    NOTHING,
    RATES,
    RESPONSES,
    capital,
    decimals_for,
    factor_name,
    number,
    span,
)

_TRANSIENT = "4"


@dataclass(frozen=True)
class Finding:
    """This is one transition. Each dict holds a paragraph by response."""

    title: str
    asymptotic: dict[str, str]
    transient: dict[str, str]


def findings(result: LTRE) -> list[Finding]:
    keys, subject = ["before", "after", "response", "horizon"], result.subject or Subject()
    bars = dict(list(result.table.groupby(keys, sort=False)))
    found: dict[tuple[str, str], Finding] = {}
    for _, total in result.differences.iterrows():
        before, after, response, horizon = key = tuple(total[keys])
        title = transition_title(before, after, subject)
        finding = found.setdefault((before, after), Finding(title, {}, {}))
        if response not in RESPONSES:
            continue
        panel = _Panel(total, bars[key].set_index("function"), result.draws > 0, subject)
        if horizon == ASYMPTOTIC:
            finding.asymptotic[response] = panel.in_full()
        elif horizon == _TRANSIENT:
            finding.transient[response] = panel.in_brief()
    return list(found.values())


def excludes_zero(low: Any, high: Any) -> Any:
    """Say whether an interval excludes zero.

    The ends are numbers or columns of them. The answer is False where there is no interval.
    """
    return (low > NOTHING) | (high < -NOTHING)


def transition_title(before: str, after: str, subject: Subject) -> str:
    if subject.treatments:
        return f"{quoted(after)} compared with {quoted(before)}"
    return f"From {quoted(before)} to {quoted(after)}"


def in_each(total: pd.Series, before: str, after: str) -> str:
    """Return the two values of a comparison between places."""
    return f"{before} in {quoted(total['before'])} and {after} in {quoted(total['after'])}"


def causes(
    bars: pd.DataFrame,
    name: Callable[[str], str],
    has_draws: bool,
    direction: float,
    *,
    past: bool = False,
) -> str:
    """Return the large bars by `name`, starting with those whose sign is that of `direction`."""
    if not bars["contribution"].abs().max() > NOTHING:
        return "No vital rate contributes."
    values = bars["contribution"].sort_values(key=abs, ascending=False)
    large = values[values.abs() >= WORTH_NAMING * values.abs().max()]
    clear = (excludes_zero(bars["low"], bars["high"]) | (not has_draws))[large.index]
    sentences = []
    for sign in (-1, 1) if (direction or values.iloc[0]) < 0 else (1, -1):
        if len(functions := large.index[clear & (sign * large > 0)]):
            names = capital(joined(map(name, functions)))
            verb = "pulled" if past else "pulls" if len(functions) == 1 else "pull"
            sentences.append(f"{names} {verb} it {'up' if sign > 0 else 'down'}.")
    # The clear bars are not the whole story if one as large is in doubt.
    least = large[clear].abs().min() if clear.any() else large.abs().max()
    # Nor are they if they all go against the change.
    if len(along := large[direction * large > 0]) and not clear[along.index].any():
        least = min(least, along.abs().max())
    if len(doubted := large.index[~clear & (large.abs() >= least)]):
        names = joined(map(name, doubted))
        subject = f"bar of {names} is" if len(doubted) == 1 else f"bars of {names} are"
        sentences.append(f"The {subject} large but uncertain.")
    return " ".join(sentences)


def with_fecundity_remark(text: str, subject: Subject) -> str:
    """Sentences that name fecundity go on to say what it rests on."""
    return f"{text} {subject.fecundity_remark}".rstrip() if RATES["F"] in text.lower() else text


@dataclass(frozen=True)
class _Panel:
    """This holds the contributions to one difference."""

    total: pd.Series
    bars: pd.DataFrame
    has_draws: bool
    subject: Subject

    @property
    def _unit(self) -> str:
        return "" if self._is_lambda else self.subject.suffix

    @property
    def _is_lambda(self) -> bool:
        return self.total["response"] == "lambda"

    @property
    def _decimals(self) -> int:
        return decimals_for(self.bars["contribution"], 2 if self._is_lambda else 1)

    @property
    def _defined(self) -> bool:
        return bool(self.bars["contribution"].notna().all())

    @property
    def _direction(self) -> int:
        """Return the sign of the difference; 0 if there is none, or its interval leaves that
        open.
        """
        total = self.total
        if self.has_draws and not excludes_zero(total["low"], total["high"]):
            return 0
        return int(total["difference"] > NOTHING) - int(total["difference"] < -NOTHING)

    def in_full(self) -> str:
        if not self._defined:
            return (
                f"{self._change()} The contributions are undefined, because some combination of "
                "the two phases' rates has no such value; see the warnings."
            )
        return " ".join(filter(None, [self._change(), self._causes(), *self._doubts()]))

    def in_brief(self) -> str:
        opening = "Over four steps from the observed population"
        if not self._defined:
            return f"{opening}, the contributions are undefined."
        name = "growth per step" if self._is_lambda else self.subject.name
        text = f"{opening}, {self.subject.in_months(name)} differs by {self._difference()}"
        if self.has_draws and not self._direction and not math.isnan(self.total["low"]):
            text += ", which cannot be told from zero"
        if largest := self._largest():
            text += f". The largest bar is {self._name(largest)}"
        return " ".join([f"{text}.", *self._doubts()])

    def _difference(self) -> str:
        total, digits = self.total, self._decimals
        text = number(total["difference"], digits, signed=True) + self._unit
        interval = span(total["low"], total["high"], digits, signed=True)
        return f"{text} (95% interval {interval})" if interval else text

    def _change(self) -> str:
        total, subject = self.total, self.subject
        before, after = (
            number(value, self._decimals) + ("" if math.isnan(value) else self._unit)
            for value in total[["value_before", "value_after"]]
        )
        name = subject.in_months("λ" if self._is_lambda else f"Stable mean adult {subject.name}")
        if math.isnan(total["difference"]):
            return f"{name} is {before} in the first phase and {after} in the second."
        if self._direction and not subject.treatments:
            verb = "rises" if self._direction > 0 else "falls"
            return f"{name} {verb} from {before} to {after}, a change of {self._difference()}."
        text, change = f"{name} goes from {before} to {after}", "change"
        if subject.treatments:
            text, change = f"{name} is {in_each(total, before, after)}", "difference"
        if self._direction:
            return f"{text}, a {change} of {self._difference()}."
        if not self.has_draws:
            return f"{text}."
        if math.isnan(total["low"]):
            return f"{text}; too few draws were defined to give that {change} an interval."
        return f"{text}, a {change} of {self._difference()} that cannot be told from zero."

    def _largest(self) -> str | None:
        sizes = self.bars["contribution"].abs()
        return str(sizes.idxmax()) if sizes.max() > NOTHING else None

    def _name(self, function: str) -> str:
        value = number(self.bars["contribution"][function], self._decimals, signed=True)
        value += self._unit
        if function not in RATES:
            return function
        return f"{factor_name(function, self.subject)} ({function}, {value})"

    def _causes(self) -> str:
        text = causes(self.bars, self._name, self.has_draws, self._direction)
        return with_fecundity_remark(text, self.subject)

    def _doubts(self) -> list[str]:
        bars, doubts = self.bars, []
        if self.has_draws:
            lacking = bars["low"].isna() | bars["high"].isna()
            # A rate that is the same in both phases, as R is where unrecorded, is in no doubt.
            same = (bars[["contribution", "low", "high"]].abs() <= NOTHING).all(axis=1)
            unclear = bars.index[~lacking & ~same & ~excludes_zero(bars["low"], bars["high"])]
            if len(unclear) and len(unclear) + same.sum() == len(bars):
                doubts.append("No bar can be told from zero.")
            elif len(unclear):
                doubts.append(f"{joined(unclear)} cannot be told from zero.")
            if same.any() and not same.all():
                verb = "is" if same.sum() == 1 else "are"
                doubts.append(f"{joined(bars.index[same])} {verb} the same in both.")
            if lacking.any():
                doubts.append(f"There is no interval for {joined(bars.index[lacking])}.")
        if (fit := bars["r_squared"].iloc[0]) < POOR_FIT:
            doubts.append(f"R² is only {math.floor(fit * 100) / 100:.2f}, so the rates interact.")
        return [capital(doubt) for doubt in doubts]
