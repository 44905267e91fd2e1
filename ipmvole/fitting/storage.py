"""This module writes and reads model.json: a fitted model as plain data. `Model.save` describes the
format.
"""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema import Settings
from ipmvole.data_schema.settings.loading import load_settings
from ipmvole.data_schema.settings.writing import settings_to_dict
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import InputError, Note
from ipmvole.files import staged_folder
from ipmvole.fitting.curves import Curves, Period, PhaseCurves
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.parameters import (
    label,
)
from ipmvole.fitting.population.demography import Accounts
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.formula import Formula
from ipmvole.ipm import Mesh

FORMAT = "ipmvole model"
FORMAT_VERSION = 3

_TABLES = ("sessions", "coefficients", "covariance", "selection")
_OPTIONAL_TABLES = ("draws", "session_rates", "site_sessions")
_TABLES_OF_DRIVERS = ("strata", "conditions", "uncovered", "rates", "weights")
_DTYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "number", "M": "date"}

Opened = TypeVar("Opened")


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """This holds all that a fit leaves behind. `Model` explains the fields; parameters go by their
    labels.
    """

    curves: Curves
    estimate: Mapping[str, float]
    draws: pd.DataFrame | None
    sessions: pd.DataFrame
    session_rates: pd.DataFrame | None
    site_sessions: pd.DataFrame | None
    trait: Trait
    part_of_year: str | None
    transitions: tuple[tuple[str, str], ...] | None
    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    selection: pd.DataFrame
    diagnostics: Mapping[str, pd.DataFrame]
    notes: tuple[Note, ...]
    settings: Settings
    seed: int
    versions: Mapping[str, str]
    sources: Mapping[str, str]
    accounts: Accounts | None
    drivers: Drivers | None


def _checksum(content: Any) -> str:
    """Return a checksum of the content and not of its layout, so that a change of line ends or
    indentation is harmless.
    """
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _table_to_json(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = []
    for name, column in table.items():
        kind = _DTYPES.get(column.dtype.kind, "text")
        listed: list[Any] = (column.astype(str) if kind == "date" else column).tolist()
        if kind == "number":
            for row in np.flatnonzero(np.isinf(column.to_numpy(float))):
                listed[row] = str(listed[row])
        for row in np.flatnonzero(pd.isna(column.array)):
            listed[row] = None
        columns.append({"name": name, "type": kind, "values": listed})
    return columns


def _optional_table(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    return None if table is None else _table_to_json(table)


def _table_from_json(columns: list[dict[str, Any]]) -> pd.DataFrame:
    dtypes: dict[str, Any] = {
        "boolean": "bool",
        "integer": "int64",
        "number": "float64",
        "date": "datetime64[us]",
    }
    return pd.DataFrame(
        {c["name"]: pd.Series(c["values"], dtype=dtypes.get(c["type"])) for c in columns}
    )


def _formulas_to_json(formulas: Mapping[str, Formula]) -> dict[str, list[list[str]]]:
    return {name: [sorted(term) for term in formula.ordered] for name, formula in formulas.items()}


def _formulas_from_json(stored: Mapping[str, list[list[str]]]) -> dict[str, Formula]:
    return {response: Formula.of(map(frozenset, terms)) for response, terms in stored.items()}


def _conditions_to_json(conditions: Mapping[str, Array]) -> dict[str, list[float]]:
    return {name: row[0].tolist() for name, row in conditions.items()}


def _conditions_from_json(stored: Mapping[str, list[float]]) -> dict[str, Array]:
    return {name: np.array([row]) for name, row in stored.items()}


def _curves_to_json(curves: Curves) -> dict[str, Any]:
    return {
        "coding": asdict(curves.coding),
        "formulas": _formulas_to_json(curves.formulas),
        "phases": [
            {
                "phase": label,
                "conditions": _conditions_to_json(phase.conditions),
                "limits": phase.limits.tolist(),
                "shapes": phase.shapes.tolist(),
            }
            for label, phase in curves.phases.items()
        ],
        "mesh": asdict(curves.mesh),
        "eviction": curves.eviction,
        "step_days": curves.step_days,
        "recruit_bounds": curves.recruit_bounds,
        "mix_seasons": curves.mix_seasons,
        "adult_from": curves.adult_from,
        "periods": [
            {
                "phase": period.phase,
                "season": period.season,
                "conditions": _conditions_to_json(period.conditions),
                "animals": period.animals.tolist(),
            }
            for period in curves.periods
        ],
        "seasons": curves.seasons,
        "last": None if curves.last is None else curves.last.tolist(),
    }


def _curves_from_json(stored: dict[str, Any]) -> Curves:
    coding = stored["coding"]
    return Curves(
        coding=Coding(
            levels={name: tuple(levels) for name, levels in coding["levels"].items()},
            covariate_means=coding["covariate_means"],
            mass_centre=coding["mass_centre"],
            mass_range=tuple(coding["mass_range"]),
            trait_unit=coding.get("trait_unit"),
        ),
        formulas=_formulas_from_json(stored["formulas"]),
        phases={
            phase["phase"]: PhaseCurves(
                _conditions_from_json(phase["conditions"]),
                np.array(phase["limits"]),
                np.array(phase["shapes"]),
            )
            for phase in stored["phases"]
        },
        mesh=Mesh(**stored["mesh"]),
        eviction=stored["eviction"],
        step_days=stored["step_days"],
        recruit_bounds=tuple(stored["recruit_bounds"]),
        mix_seasons=stored["mix_seasons"],
        adult_from=stored.get("adult_from"),
        periods=tuple(
            Period(
                period["phase"],
                period["season"],
                _conditions_from_json(period["conditions"]),
                np.array(period["animals"]),
            )
            for period in stored.get("periods", ())
        ),
        seasons=tuple(stored.get("seasons", ())),
        last=np.array(stored["last"]) if stored.get("last") else None,
    )


def _accounts_to_json(accounts: Accounts) -> dict[str, Any]:
    return {
        "estimate": _table_to_json(accounts.estimate),
        "draws": _table_to_json(accounts.draws),
        "shapes": accounts.shapes.tolist(),
        "steps": _optional_table(accounts.steps),
        "drawn_steps": _optional_table(accounts.drawn_steps),
    }


def _accounts_from_json(stored: dict[str, Any]) -> Accounts:
    estimate, draws = (_table_from_json(stored[name]) for name in ("estimate", "draws"))
    steps, drawn_steps = (
        _table_from_json(stored[name]) if stored.get(name) else None
        for name in ("steps", "drawn_steps")
    )
    return Accounts(estimate, draws, np.array(stored["shapes"]), steps, drawn_steps)


def _drivers_to_json(drivers: Drivers) -> dict[str, Any]:
    return {
        "formulas": _formulas_to_json(drivers.formulas),
        "densities": drivers.densities,
        "young_immigrants": drivers.young_immigrants,
        **{name: _table_to_json(getattr(drivers, name)) for name in _TABLES_OF_DRIVERS},
    }


def _drivers_from_json(stored: dict[str, Any]) -> Drivers:
    return Drivers(
        formulas=_formulas_from_json(stored["formulas"]),
        densities=stored["densities"],
        young_immigrants=stored["young_immigrants"],
        **{name: _table_from_json(stored[name]) for name in _TABLES_OF_DRIVERS},
    )


def write_model(model: Record, path: str | os.PathLike[str]) -> None:
    content = {
        "versions": dict(model.versions),
        "seed": model.seed,
        "sources": dict(model.sources),
        "settings": settings_to_dict(model.settings),
        "notes": [asdict(note) for note in model.notes],
        "transitions": model.transitions,
        "trait": asdict(model.trait),
        "part_of_year": model.part_of_year,
        "curves": _curves_to_json(model.curves),
        "accounts": model.accounts and _accounts_to_json(model.accounts),
        "drivers": model.drivers and _drivers_to_json(model.drivers),
        "estimate": list(model.estimate.items()),
        **{name: _table_to_json(getattr(model, name)) for name in _TABLES},
        "diagnostics": {name: _table_to_json(table) for name, table in model.diagnostics.items()},
        **{name: _optional_table(getattr(model, name)) for name in _OPTIONAL_TABLES},
    }
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _checksum(content)}
    text = json.dumps({**header, "model": content}, allow_nan=False, separators=(",", ":"))
    target = Path(path)
    with staged_folder(target.parent) as folder:
        (folder / target.name).write_text(text + "\n", encoding="ascii")


def read_model(path: str | os.PathLike[str], assemble: Callable[[Record], Opened]) -> Opened:
    """Read a saved model, and return what `assemble` makes of its contents.

    If it cannot, the file is damaged.
    """

    def damaged(sign: str) -> InputError:
        return InputError(f"{path} is damaged: {sign}. Restore it from a copy, or fit again.")

    try:
        stored = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise damaged(f"it is not complete JSON ({error})") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not an ipmvole model. Give the model.json that a run wrote.")
    version = stored.get("format_version")
    if type(version) is not int or version < 1:
        raise damaged(f"its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer ipmvole; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade ipmvole to open it."
        )
    if stored.get("sha256") != _checksum(stored.get("model")):
        raise damaged("its content does not match its checksum")
    try:
        content = _from_version_1(stored["model"]) if version == 1 else stored["model"]
        return assemble(_record_from_json(content))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise damaged(f"a part is missing or malformed ({error})") from None


def _record_from_json(content: dict[str, Any]) -> Record:
    tables = {name: _table_from_json(content[name]) for name in _TABLES}
    tables["covariance"].index = tables["covariance"].columns
    transitions, sites = content["transitions"], content.get("site_sessions")
    return Record(
        curves=_curves_from_json(content["curves"]),
        estimate=dict(content["estimate"]),
        draws=content["draws"] and _table_from_json(content["draws"]),
        session_rates=content["session_rates"] and _table_from_json(content["session_rates"]),
        site_sessions=_table_from_json(sites) if sites else None,
        trait=Trait(**content.get("trait", {})),
        part_of_year=content.get("part_of_year"),
        accounts=_accounts_from_json(content["accounts"]) if content.get("accounts") else None,
        drivers=_drivers_from_json(content["drivers"]) if content.get("drivers") else None,
        **tables,
        transitions=None if transitions is None else tuple(map(tuple, transitions)),
        diagnostics={name: _table_from_json(t) for name, t in content["diagnostics"].items()},
        notes=tuple(Note(**note) for note in content["notes"]),
        settings=load_settings(content["settings"]),
        seed=content["seed"],
        versions=content["versions"],
        sources=content["sources"],
    )


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 took seasons at their mean on the logit, and had no rates by session. Nor did it put
    backticks round a covariate that is named like one of our own terms."""
    content = content | {
        "session_rates": None,
        "curves": content["curves"] | {"mix_seasons": False},
    }
    curves, estimate = _curves_from_json(content["curves"]), dict(content["estimate"])
    draws = {column["name"]: column for column in content["draws"] or []}
    for response, formula in curves.formulas.items():
        for name in map(label, Design(formula, curves.coding).keys(response)):
            if name not in estimate:
                bare = name.replace("`", "")
                estimate[name] = estimate[bare]
                draws |= {name: draws[bare] | {"name": name}} if draws else {}
    return content | {"estimate": estimate, "draws": list(draws.values()) or None}
