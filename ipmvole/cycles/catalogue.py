"""Find models and their parameters by name, as typed on the command line."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ipmvole.cycles.model import Model
from ipmvole.cycles.predator_prey.gilg import Gilg
from ipmvole.cycles.predator_prey.lemming_stoat_skua import LemmingStoatSkua
from ipmvole.cycles.predator_prey.shared_predation import SharedPredation
from ipmvole.cycles.predator_prey.turchin_hanski import TurchinHanski
from ipmvole.cycles.root_vole.model import RootVole
from ipmvole.errors import InputError
from ipmvole.tables.text import NO, YES

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (SharedPredation, Gilg, TurchinHanski, LemmingStoatSkua, RootVole)
}
_SWITCHES = dict.fromkeys(["on", *YES], True) | dict.fromkeys(["off", *NO], False)


def _assignments(kind: type[Model], texts: Sequence[str], form: str) -> dict[str, str]:
    known = {item.name for item in dataclasses.fields(kind)}
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f'"{text}" does not have the form {form}.')
        # `lambda` is a keyword of Python, so its field is `lambda_`.
        name = f"{name}_" if f"{name}_" in known else name
        kind._check_names([name])
        if name in found:
            raise InputError(f"{name} is given twice. Give it once.")
        found[name] = value
    return found


def _value(kind: type[Model], name: str, text: str) -> Any:
    """Read a parameter's value.

    Text that does not parse stays text, for the model to refuse by name.
    """
    if isinstance(getattr(kind, name), bool):
        return _SWITCHES.get(text.lower(), text)
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return text


def read_changes(kind: type[Model], changes: Sequence[str]) -> dict[str, Any]:
    texts = _assignments(kind, changes, "--set NAME=VALUE")
    return {name: _value(kind, name, text) for name, text in texts.items()}


def read_values(model: Model, vary: Sequence[str], changes: Sequence[str]) -> dict[str, list[Any]]:
    kind = type(model)
    texts = _assignments(kind, vary, "--vary NAME=A,B,C")
    for name in texts.keys() & read_changes(kind, changes):
        raise InputError(f"{name} is both set and varied. Keep one of the two.")
    return {
        name: [_value(kind, name, part.strip()) for part in text.split(",")]
        for name, text in texts.items()
    }


def build_model(name: str, changes: Sequence[str], version: str | None = None) -> Model:
    if name not in MODELS:
        raise InputError(f'There is no model "{name}". Choose from: {", ".join(MODELS)}.')
    model = MODELS[name]()
    if version is not None:
        if not isinstance(model, RootVole):
            raise InputError(f"Only root-vole has versions. Change {name} with --set.")
        model = model.version(version)
    return model.replace(**read_changes(type(model), changes))
