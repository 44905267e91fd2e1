"""Make the tables of the report and the summary, with every number turned into text."""

import math
from collections.abc import Iterable
from functools import partial

import pandas as pd

from ipmvole.counted.growth import CountedGrowth, with_totals
from ipmvole.cycles import describe
from ipmvole.cycles.series.descriptors import LABELS
from ipmvole.data_schema import Study
from ipmvole.data_schema.summary import audit_summary, capture_counts
from ipmvole.display import Cell, Format, Table, tabulate_columns, words
from ipmvole.fitting import Model
from ipmvole.messages import quoted
from ipmvole.perturbation import LTRE, Analysis
from ipmvole.perturbation.subject import Subject
from ipmvole.report.run_results import Results
from ipmvole.report.text.findings import excludes_zero
from ipmvole.report.text.wording import (
    RATES,
    UNDEFINED,
    capital,
    correction,
    decimals_for,
    factor_label,
    formula_of_trait,
    horizon_name,
    number,
    response_name,
    size_decimals,
    span,
)
from ipmvole.tables.steps import YEAR_DAYS


def _fixed(decimals: int) -> Format:
    return lambda value: "" if math.isnan(value) else number(value, decimals)


def _figures(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _probability(value: float) -> str:
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def _percent(value: float) -> str:
    return f"{value:.2%}"


def _with_interval(values: tuple[float, float, float], decimals: int) -> Cell:
    return Cell(number(values[0], decimals), span(values[1], values[2], decimals))


def _signed(values: Iterable[float], decimals: int) -> Cell:
    """Return an estimate above its interval, in bold if that excludes zero."""
    value, low, high = values
    interval = span(low, high, decimals, signed=True)
    return Cell(number(value, decimals, signed=True), interval, bool(excludes_zero(low, high)))


def counted_table(result: CountedGrowth, subject: Subject) -> Table:
    """Return a row for each factor and a column for each transition; the other way round if those
    are many.
    """
    digits = min(1 + decimals_for(result.table["contribution"], 1), 4)
    table = with_totals(result)
    names = (capital(factor_label(factor, subject)) for factor in table["factor"].unique())
    lines = [[Cell(""), *map(Cell, names)]]
    for (before, after), rows in table.groupby(["before", "after"], sort=False):
        values = rows[["contribution", "low", "high"]].to_numpy()
        lines.append([Cell(f"{before} → {after}"), *(_signed(value, digits) for value in values)])
    if len(lines) <= len(lines[0]):
        lines = [list(line) for line in zip(*lines, strict=True)]
    headers = [cell.text for cell in lines[0]]
    return Table("Contributions to counted growth", headers, [bool(h) for h in headers], lines[1:])


def elasticity_table(overview: Analysis) -> Table:
    subject = overview.subject or Subject()
    rates = overview.table[overview.table["quantity"].isin(list(RATES))]
    frame = rates.assign(value=rates[["estimate", "low", "high"]].apply(tuple, axis=1))
    frame["quantity"] = [capital(factor_label(rate, subject)) for rate in frame["quantity"]]
    columns: dict[str, tuple[str, Format]] = {
        "quantity": ("Rate", words),
        "value": (subject.in_months("Elasticity of λ"), partial(_with_interval, decimals=2)),
    }
    return tabulate_columns("", frame, columns)


def parts_table(model: Model) -> Table:
    columns: dict[str, tuple[str, Format]] = {
        "part": ("Part", words),
        "outcome": ("Outcome", words),
        "delta_aicc": ("ΔAICc", _fixed(1)),
        "remark": ("Size, or reason", words),
    }
    return tabulate_columns("Parts of the likelihood", model.diagnostics["model_parts"], columns)


def phase_table(phases: pd.DataFrame, subject: Subject, title: str = "") -> Table:
    frame = phases.assign(
        **{
            name: phases[[name, f"{name}_low", f"{name}_high"]].apply(tuple, axis=1)
            for name in ("lambda", "adult_mass")
        }
    )
    columns: dict[str, tuple[str, Format]] = {
        "season": ("Season", words),
        "phase": ("Phase", words),
        "lambda": (subject.in_months("λ"), partial(_with_interval, decimals=2)),
        "realised_growth": ("Realised growth", _fixed(2)),
        "adult_mass": (
            subject.in_unit(f"Stable adult {subject.name}"),
            partial(_with_interval, decimals=size_decimals(phases["adult_mass"])),
        ),
    }
    return tabulate_columns(
        title, frame, {name: how for name, how in columns.items() if name in frame}
    )


def season_table(results: Results) -> Table:
    phases = {season: result.phases for season, (_, result) in results.seasons.items()}
    return phase_table(pd.concat(phases, names=["season"]).reset_index("season"), results.subject)


def contribution_tables(result: LTRE) -> list[Table]:
    """Make a table for each transition and response, with a column for each horizon."""
    keys = ["before", "after", "response", "horizon"]
    subject = result.subject or Subject()
    totals, tables = dict(list(result.differences.groupby(keys))), []
    for (before, after, response), rows in result.table.groupby(keys[:3], sort=False):
        digits = 1 + decimals_for(rows["contribution"], 2 if response == "lambda" else 1)
        headers, columns = ["Rate"], [[*map(Cell, [*rows["function"].unique(), "Total", "R²"])]]
        for key, bars in rows.groupby(keys, sort=False):
            values = [*bars[["contribution", "low", "high"]].to_numpy()]
            values.append(totals[key][["difference", "low", "high"]].to_numpy(float)[0])
            cells = [_signed(value, digits) for value in values]
            columns.append([*cells, Cell(str(_fixed(2)(bars["r_squared"].iloc[0])))])
            headers.append(horizon_name(str(key[3])))
        name = subject.in_months("Growth rate" if response == "lambda" else subject.axis)
        numeric = [False] + [True] * (len(headers) - 1)
        body = [list(row) for row in zip(*columns, strict=True)]
        tables.append(Table(f"{name}, {quoted(before)} to {quoted(after)}", headers, numeric, body))
    return tables


def fluctuation_table(study: Study) -> Table:
    counts = pd.Series(study.catch_index)
    per_year = YEAR_DAYS / study.step_days if study.step_days else None
    frame = describe(counts, steps_per_year=per_year)
    # A caveat that holds for several rows is given once.
    again = (frame["note"] != "") & (frame["note"] == frame["note"].shift())
    rows = [
        [
            Cell(LABELS[row["descriptor"]], row["note"]),
            Cell(_figures(row["value"]) or UNDEFINED),
            Cell(row["unit"]),
        ]
        for _, row in frame.assign(note=frame["note"].mask(again, "As above.")).iterrows()
    ]
    title = f"The fluctuations in the numbers caught{correction(study)}"
    return Table(title, ["Descriptor", "Value", "Unit"], [False, True, False], rows)


def selection_tables(model: Model) -> list[Table]:
    """Make a table for each response, with the model used and the others as changes from it."""
    tables, subject = [], Subject.of(model)
    for response, rows in model.selection.groupby("response", sort=False):
        names = [
            Cell(
                formula_of_trait(row["model"] if row["selected"] else row["change"], subject)
                + (f" ({row['remark']})" if words(row["remark"]) else ""),
                strong=row["selected"],
            )
            for _, row in rows.iterrows()
        ]
        columns = {
            "parameters": ("k", _fixed(0)),
            "neg2_log_lik": ("−2 log L", _fixed(1)),
            "delta_aicc": ("ΔAICc", _fixed(2)),
        }
        size, name = rows["sample_size"].iloc[0], response_name(str(response), subject)
        rest = tabulate_columns(f"{capital(name)} (n = {size:,})", rows, columns)
        body = [[name, *row] for name, row in zip(names, rest.rows, strict=True)]
        tables.append(Table(rest.title, ["Model", *rest.headers], [False, *rest.numeric], body))
    return tables


def diagnostic_tables(model: Model) -> dict[str, Table]:
    checks, subject = model.diagnostics, Subject.of(model)
    growth = {
        "phase": ("Phase", words),
        "realised_growth": ("Realised", _fixed(2)),
        "modelled_growth": (subject.in_months("Modelled"), _fixed(2)),
        "adult_entries": ("Adult entries", _fixed(2)),
        "lambda": (subject.in_months("λ"), _fixed(2)),
    }
    goodness = {
        "test": ("Test", words),
        "z": ("z", _fixed(1)),
        "chi_square": ("χ²", _fixed(1)),
        "df": ("df", _fixed(0)),
        "p": ("p", _probability),
        "overdispersion": ("χ²/df", _fixed(2)),
    }
    doubtful = {
        "response": ("Rate", words),
        "group": ("Group", words),
        "rows": ("Captures", _fixed(0)),
        "logit_se": ("SE of the logit", _fixed(2)),
        "status": ("Status", words),
    }
    mesh = {
        "phase": ("Phase", words),
        "survivors_evicted": ("Survivors beyond the mesh", _percent),
        "recruits_evicted": ("Recruits beyond the mesh", _percent),
        "lambda_change": ("Change in λ with twice the cells", _fixed(5)),
    }
    density = {
        "slope": ("Slope", _figures),
        "low": ("Low", _figures),
        "high": ("High", _figures),
        "delta_aicc": ("ΔAICc", _fixed(2)),
    }
    unsound = checks["identifiability"].query("status != 'sound'")
    survival = {
        "phase": ("Phase", words),
        "stage": ("Stage", words),
        "joint": ("Whole population", _fixed(2)),
        "conditional": ("Marked animals", _fixed(2)),
        "z": ("z", _fixed(1)),
    }
    new = {
        "phase": ("Phase", words),
        "size_class": ("Quarter", words),
        "observed": ("Observed", _fixed(0)),
        "expected": ("Expected", _fixed(0)),
        "z": ("z", _fixed(1)),
    }
    of_entries = {}
    if "new_animals" in checks:
        of_entries = {
            "survival": tabulate_columns("Survival, two ways", checks["survival_check"], survival),
            "new_animals": tabulate_columns("New animals", checks["new_animals"], new),
        }
    return {
        **of_entries,
        "growth": tabulate_columns("Growth per step", checks["population_growth"], growth),
        "goodness": tabulate_columns("Goodness of fit", checks["goodness_of_fit"], goodness),
        "doubtful": tabulate_columns("Rates that the data hardly determine", unsound, doubtful),
        "mesh": tabulate_columns("The mesh", checks["mesh"], mesh),
        "density": tabulate_columns(
            "Density and maturation", checks["density"].dropna(subset="se"), density
        ),
    }


def data_tables(study: Study) -> dict[str, Table]:
    counts = {
        "phase": ("Phase", words),
        "stage": ("Stage", words),
        "captures": ("Captures", _fixed(0)),
        "seen_again": ("Caught again later", _fixed(0)),
    }
    routine = {"problem": ("What was found", words), "rows": ("Rows", _fixed(0))}
    doubtful = routine | {
        "action": ("Done with the first", words),
        "lines": ("Lines", words),
    }
    kinds = audit_summary(study)
    return {
        "counts": tabulate_columns("Captures analysed", capture_counts(study), counts),
        "doubtful": tabulate_columns("Rows that look wrong", kinds[~kinds["routine"]], doubtful),
        "routine": tabulate_columns("Routine entries", kinds[kinds["routine"]], routine),
    }
