"""What a program can rely on in the ipmvole that is imported, described in plain words and lists.

Each release has a folder of records beside this file, which running it there wrote:

    python tests/released/surface.py

They are never written again. Those of 0.1.0 also hold its outputs and its stored files' meaning.
"""

import csv
import dataclasses
import inspect
import json
import typing
import warnings
from importlib import import_module
from pathlib import Path
from unittest import mock

import typer.main
from matplotlib.figure import Figure
from typer.testing import CliRunner

import ipmvole
from ipmvole import perturbation
from ipmvole.cli import app
from ipmvole.data_schema import Settings, load_settings, settings_to_dict

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
RECORDS = RELEASES[0]
PACKAGES = ["", ".data_schema", ".fitting", ".ipm", ".perturbation", ".report", ".cycles"]
PACKAGES += [".report.cycle_plots", ".report.life_cycle_plots"]
# Users read these and do not build them, so they may gain required fields.
RESULTS = {"Analysis", "Counts", "Experiment", "LTRE", "Model", "Screening", "Simulation", "Study"}
RESULTS |= {"Sweep"}
SOME_DEFAULT = "..."


def stored(name):
    """A file that the release saved, wherever among the tests it is kept."""
    (path,) = Path(__file__).parents[1].rglob(name)
    return path


def saved_model():
    return ipmvole.load_model(stored("synthetic_model_v1.json"))


def exported():
    modules = {f"ipmvole{name}": import_module(f"ipmvole{name}") for name in PACKAGES}
    return {name: sorted(module.__all__) for name, module in modules.items()}


def public_objects():
    """Everything exported, and the classes that users get only as results."""
    found = {
        name: getattr(import_module(package), name)
        for package, names in exported().items()
        for name in names
    }
    model = saved_model()
    growth = perturbation.stochastic_growth(model, steps=200, draws=0)
    return found | {
        "simulate_study()": type(ipmvole.simulate_study(months=2)),
        "stochastic_growth()": type(growth),
        "notes[]": type(model.notes[0]),
    }


def attributes(kind):
    names = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    names |= set(dir(kind)) - set(dir(Exception))
    return sorted(name for name in names if name[0] != "_" or name == "_repr_html_")


def _default(value):
    plain = isinstance(value, str | int | float | tuple | None) and " at 0x" not in repr(value)
    return repr(value) if plain else SOME_DEFAULT


def arguments(function):
    """The signature's words, as in a `def` without annotations."""
    found, words = inspect.signature(function).parameters.values(), []
    for each in found:
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "" if each.default is each.empty else f"={_default(each.default)}"
        words.append(stars + each.name + default)
    if unnamed := sum(each.kind is each.POSITIONAL_ONLY for each in found):
        words.insert(unnamed, "/")
    return words


def signatures(objects):
    found = {}
    for name, value in objects.items():
        if not inspect.isclass(value):
            found[name] = arguments(value)
        elif not issubclass(value, Exception):
            if name.isidentifier() and name not in RESULTS:
                found[name] = arguments(value)
            for part in attributes(value):
                method = getattr(value, part, None)
                if inspect.isroutine(method) and callable(method) and part[0] != "_":
                    words = arguments(method)
                    found[f"{name}.{part}"] = words[1:] if words[:1] == ["self"] else words
    return found


def commands(command=None, name="ipmvole"):
    """Each command as a signature: its arguments by position, then its flags."""
    command = command or typer.main.get_command(app)
    if hasattr(command, "commands"):
        parts = (commands(each, f"{name} {word}") for word, each in command.commands.items())
        return {key: value for part in parts for key, value in part.items()}
    positions, flags = [], []
    for each in command.params:
        many = "[]" if each.multiple or each.nargs == -1 else ""
        default = "" if each.required else f"={each.default}"
        if each.param_type_name == "argument":
            positions.append(f"argument{len(positions) + 1}{many}{default}")
        else:
            switch = "!" if each.is_flag else ""
            flags += [f"{flag}{many}{switch}{default}" for flag in each.opts + each.secondary_opts]
    return {name: [*positions, "*", *flags]}


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]


def settings(section=Settings, prefix=""):
    """Each setting's dotted name, with the words that it may be set to."""
    hints, found = typing.get_type_hints(section), {}
    for field in dataclasses.fields(section):
        if dataclasses.is_dataclass(hints[field.name]):
            found |= settings(hints[field.name], f"{prefix}{field.name}.")
        else:
            found[prefix + field.name] = _choices(hints[field.name])
    return found


def _flat(values, prefix=""):
    found = {}
    for name, value in values.items():
        found |= _flat(value, f"{prefix}{name}.") if type(value) is dict else {prefix + name: value}
    return found


def resolved(config):
    values = _flat(json.loads(json.dumps(settings_to_dict(load_settings(config)))))
    return {name: value for name, value in values.items() if name != "format_version"}


RUNS = {
    "run": "run captures.csv --config seasons.toml --draws 0",
    "check": "check captures.csv",
    "simulate": "cycles simulate lss --years 3 --jobs 1",
    "describe": "cycles describe counts.csv",
    "sweep": "cycles sweep lss --vary G=25,50 --years 3 --jobs 1",
    "experiment": "cycles experiment --runs 2 --version pred --jobs 1",
    "morris": "cycles morris --trajectories 2 --jobs 1",
}


def outputs(command, folder):
    """The files that a command writes, with the columns of each table. Figures are left empty."""
    ipmvole.simulate_study(months=110).captures.to_csv(folder / "captures.csv", index=False)
    (folder / "seasons.toml").write_text(
        '[model]\nselection = "none"\nmesh_cells = 20\nby_season = true\n'
    )
    (folder / "counts.csv").write_text("year,voles\n1990,3\n1991,30\n1992,9\n1993,2\n")
    words = [str(folder / word) if "." in word else word for word in RUNS[command].split()]
    with (
        mock.patch.object(Figure, "savefig", lambda _, path, **__: Path(path).touch()),
        mock.patch.object(Figure, "get_layout_engine", lambda _: None),
    ):
        result = CliRunner().invoke(app, [*words, "--out", str(folder / "out")])
    assert result.exit_code == 0, (result.output, result.exception)

    def columns(path):
        lines = path.read_text("utf-8-sig").splitlines() if path.suffix == ".csv" else [""]
        return next(csv.reader(lines))

    files = sorted(path for path in (folder / "out").rglob("*") if path.is_file())
    return {path.relative_to(folder / "out").as_posix(): columns(path) for path in files}


def _ltre(part, *phases, **options):
    return lambda model: getattr(ipmvole.ltre(model, *phases, **options), part)


CYCLE = ["increase", "peak", "decline", "trough"]
ANALYSES = {
    "ltre": _ltre("table"),
    "ltre_phases": _ltre("phases"),
    "ltre_differences": _ltre("differences"),
    "ltre_shapley": _ltre("table", "peak", "decline", method="shapley", horizons=()),
    "vital_rates": lambda model: ipmvole.vital_rate_table(model, masses=[20, 45]),
    "sensitivity": lambda model: ipmvole.sensitivity(model, phases=["peak"]).table[::7],
    "life_history": lambda model: ipmvole.life_history(model, phases=["peak"]).table,
    "by_mass": lambda model: perturbation.contributions_by_mass(model, "peak", "decline").table[
        ::9
    ],
    "structure": lambda model: perturbation.stable_structure(model, phases=["peak"]).table[::9],
    "project": lambda model: perturbation.project(model, CYCLE).table,
    "periodic": lambda model: perturbation.periodic_growth(model, CYCLE).table,
    "stochastic": lambda model: perturbation.stochastic_growth(model, steps=200).table,
}


def _write(folder, name, record):
    """JSON with a line for each entry."""
    entries = (f" {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in record.items())
    (folder / f"{name}.json").write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def _record():
    folder = Path(__file__).parent / ipmvole.__version__
    folder.mkdir()
    objects = public_objects()
    classes = {name: kind for name, kind in objects.items() if inspect.isclass(kind)}
    _write(folder, "names", exported())
    _write(folder, "attributes", {name: x for name, c in classes.items() if (x := attributes(c))})
    _write(folder, "signatures", signatures(objects))
    _write(folder, "commands", commands())
    _write(folder, "settings", settings())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    _record()
