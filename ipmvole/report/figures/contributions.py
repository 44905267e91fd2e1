"""This module draws the bar charts: what each vital rate contributes to each transition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ipmvole.errors import InputError
from ipmvole.perturbation import LTRE
from ipmvole.perturbation.retrospective.responses import ASYMPTOTIC, CUSTOM
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.naming import are_the_articles
from ipmvole.report.figures.sheet import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    Given,
    Layout,
    as_array,
    interval_remark,
    line,
    require,
    sheet,
    shortened,
    title,
    transition,
    wrapped,
)
from ipmvole.report.figures.style import season_markers
from ipmvole.report.text.wording import RATES, UNDEFINED, factor_name, horizon_name

_SHADES = ("black", "0.68", "white", "0.4")
_ACROSS = 3
_MOST_TERMS, _MOST_LEVEL = 15, 9


@dataclass(frozen=True)
class _Series:
    """This holds one bar, or one marker if it has one, for each function."""

    label: str
    table: pd.DataFrame
    shade: str
    marker: str | None = None

    @property
    def mark(self) -> Artist:
        if self.marker:
            return line(marker=self.marker, linestyle="", color="black", mfc=self.shade, mew=0.6)
        return Patch(facecolor=self.shade, edgecolor="black", linewidth=0.4)


def plot_contributions(
    result: LTRE | Mapping[str, LTRE],
    *,
    horizons: Sequence[int | str] | None = None,
    axes: Given = None,
) -> np.ndarray:
    """Draw an LTRE, and return the axes: a row per response and a column per transition.

    By default, asymptotic contributions are black bars and four-step ones grey, with lines for
    their 95% intervals and the R² of each in the corner. Several results are drawn as markers.

    Args:
        result: what `ltre` returns. Several by name, such as one per season, are set side by side.
        horizons: which to show, such as ["asymptotic", 4, 1]. By default the asymptotic one, and
            for a single result its first transient one too.
        axes: responses by transitions (2 by 3, usually), or an empty figure to fill.
    """
    results = dict(result) if isinstance(result, Mapping) else {"": result}
    for each in results.values() or [result]:
        require(each, LTRE, "plot_contributions", "the result of ltre(model)")
    series = _series(results, horizons, isinstance(result, Mapping))
    table = pd.concat([each.table for each in series])
    pairs = list(dict.fromkeys(zip(table["before"], table["after"], strict=True)))
    responses, terms = list(table["response"].unique()), _terms(table)

    # On a new figure, the transitions that do not fit across continue in a further block of rows.
    across = max(_ACROSS * _MOST_TERMS // max(len(terms), _MOST_TERMS), 1)
    blocks = wrapped(len(pairs), across)
    cells = [(row, column) for row in range(len(responses)) for column in range(len(pairs))]
    if isinstance(axes, Axes | np.ndarray | list | tuple):
        firsts = [0]
    else:
        cells.sort(key=lambda cell: cell[1] // len(blocks[0]))
        firsts = list(range(0, len(pairs), len(blocks[0])))
    titles = [transition(*pair) for pair in pairs]
    upright = _upright(terms)
    layout = Layout(
        [block for block in blocks for _ in responses],
        height=2.25 + 0.08 * (max(map(len, _labels(terms))) if upright else 0),
        width=PAGE_WIDTH if len(pairs) > 1 or across == 1 else COLUMN_WIDTH,
    )
    voles = are_the_articles(terms)
    subject = next(iter(results.values())).subject or Subject()
    trimmed = len(terms) < table["function"].nunique()
    remark = subject.limited(_remark(list(results.values()), terms, trimmed, subject))
    labels = {"lambda": "Contribution to growth, λ"}
    for response in table.loc[table["horizon"] != CUSTOM, "response"].unique():
        mean = f"{shortened(response.removesuffix('_mass'), 20)} {shortened(subject.name, 20)}"
        between = " " if voles or len(mean) < 14 else "\n"
        labels.setdefault(response, subject.in_unit(f"Contribution to{between}{mean}"))
    key = [(each.label, each.mark) for each in series]
    synthetic = any(each.synthetic for each in results.values())
    with sheet(axes, layout, key=key, remark=remark, synthetic=synthetic) as panels:
        placed = dict(zip(cells, panels, strict=True))
        for index, ((row, column), ax) in enumerate(placed.items()):
            _panel(ax, series, (*pairs[column], responses[row]), terms)
            ax.set_ylim(_limits(table[table["response"] == responses[row]], terms))
            title(ax, index, titles[column])
            if column in firsts:
                name = shortened(responses[row], 28)
                ax.set_ylabel(labels.get(responses[row], f"Contribution to\n{name}"))
    return as_array([placed[cell] for cell in sorted(placed)]).reshape(len(responses), -1)


def _series(
    results: Mapping[str, LTRE], horizons: Sequence[int | str] | None, several: bool
) -> list[_Series]:
    found = pd.concat([each.table["horizon"] for each in results.values()]).unique()
    known = [horizon for horizon in found if horizon != CUSTOM]
    listed: Any = horizons if pd.api.types.is_list_like(horizons) else [horizons]
    chosen = known[: 1 if several else 2] if horizons is None else list(map(str, listed))
    if not chosen or not set(chosen) <= set(known):
        raise InputError(f"horizons is {horizons!r}. Choose among {', '.join(known)}.")
    markers, series = season_markers(results), list[_Series]()
    for name, result in results.items():
        for horizon in chosen:
            # A user's own responses have no horizon, and go with the first that is shown.
            shown = [horizon, CUSTOM] if horizon == chosen[0] else [horizon]
            table = result.table[result.table["horizon"].isin(shown)]
            label = horizon_name(horizon)
            if several:
                plain = chosen == [ASYMPTOTIC]
                label = name if plain else f"{shortened(name, 24)}, {label}"
            shade = _SHADES[len(series) % len(_SHADES)]
            series.append(_Series(label, table, shade, markers[name] if several else None))
    return series


def _terms(table: pd.DataFrame) -> list[str]:
    """Return the rates in the table's order, and the largest interactions that there is
    room for.
    """
    sizes = table["contribution"].abs()
    shares = sizes / sizes.groupby(table["response"].to_numpy()).transform("max").to_numpy()
    largest = shares.groupby(table["function"].to_numpy(), sort=False).max()
    rates = [term for term in largest.index if ":" not in term]
    largest = largest.drop(rates)
    kept = largest.nlargest(max(_MOST_TERMS - len(rates), 0)).index
    return [*rates, *(term for term in largest.index if term in kept)]


def _upright(terms: list[str]) -> bool:
    """Say whether the terms' labels are too long to stand side by side."""
    return max(map(len, terms)) > 2 or len(terms) > _MOST_LEVEL


def _labels(terms: list[str]) -> list[str]:
    return [shortened(term, 26) for term in terms]


def _remark(results: list[LTRE], terms: list[str], trimmed: bool, subject: Subject) -> str:
    known = [term for term in terms if term in RATES] if are_the_articles(terms) else []
    words = "; ".join(f"{term} {factor_name(term, subject)}" for term in known)
    draws = {result.draws for result in results} - {0}
    lines = "Lines: 95% intervals." if len(draws) > 1 else interval_remark("Lines", sum(draws))
    lines += " Only the largest interactions are shown." if trimmed else ""
    return f"{words}. {lines}" if words else lines


def _limits(table: pd.DataFrame, terms: list[str]) -> tuple[float, float]:
    shown = table.loc[table["function"].isin(terms), ["contribution", "low", "high"]].to_numpy()
    values = np.append(shown[np.isfinite(shown)], 0.0)
    margin = np.ptp(values) if np.ptp(values) > 1e-9 else 1.0
    return values.min() - 0.05 * margin, values.max() + 0.14 * margin


def _panel(ax: Axes, series: list[_Series], cell: tuple[str, ...], terms: list[str]) -> None:
    width, fits, missing = 0.78 / len(series), [], []
    for index, each in enumerate(series):
        rows = each.table[(each.table[["before", "after", "response"]].to_numpy() == cell).all(1)]
        if rows.empty:
            continue
        rows = rows.set_index("function").reindex(terms)
        if rows["contribution"].isna().all():
            missing.append(shortened(each.label, 24))
            continue
        x = np.arange(len(terms)) + (index - (len(series) - 1) / 2) * width
        if each.marker:
            look: dict[str, Any] = {"mfc": each.shade, "mec": "black", "mew": 0.5, "ms": 3.2}
            ax.plot(x, rows["contribution"], linestyle="", marker=each.marker, zorder=4, **look)
        else:
            ax.bar(x, rows["contribution"], width, color=each.shade, edgecolor="black", lw=0.4)
            fits.append(rows["r_squared"].iloc[0])
        if rows["low"].notna().any():
            ax.vlines(x, rows["low"], rows["high"], color="black", linewidth=0.7, zorder=3)
            if each.shade == "black" and not each.marker:
                # The part of the line that lies within a black bar is white.
                ends = rows["contribution"].clip(upper=0), rows["contribution"].clip(lower=0)
                low, high = (rows[end].clip(*ends) for end in ("low", "high"))
                ax.vlines(x, low, high, color="white", linewidth=0.8, zorder=4)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_xticks(range(len(terms)), _labels(terms), rotation=90 if _upright(terms) else 0)
    ax.set_xlim(-0.6, len(terms) - 0.4)
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    remarks = [f"{label}: {UNDEFINED}" for label in missing]
    if fits and np.isfinite(fits).all():
        remarks.insert(0, f"R² {', '.join(f'{fit:.2f}' for fit in fits)}")
    corner: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": "small", "color": "0.3"}
    ax.text(0.99, 0.99, "\n".join(remarks), transform=ax.transAxes, **corner)
