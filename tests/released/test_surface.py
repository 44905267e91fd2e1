"""Programs written for a release keep working. Anything may be added; nothing may be taken away."""

import io
import json
import re
from functools import reduce

import pandas as pd
import pytest

import ipmvole
from ipmvole.data_schema import load_settings
from tests.released import surface

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


each_release = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda path: path.name)


def record(name, release=surface.RECORDS):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def lost(old, new):
    """Of lists by name, the names and the items that are gone."""
    gone = [name for name in old if name not in new]
    return gone + [
        (name, x) for name in old if name in new for x in old[name] if x not in new[name]
    ]


def _parts(words):
    """The arguments that can be given by position, those that can by name, and all defaults."""
    end = next((index for index, word in enumerate(words) if word[0] == "*"), len(words))
    names = [word.partition("=")[0] for word in words]
    named = names[names.index("/") + 1 :] if "/" in names else names
    defaults = {word.partition("=")[0]: word.partition("=")[2] for word in words}
    defaults = {name: value for name, value in defaults.items() if name[0] not in "*/"}
    rest = {"**" if name[1] == "*" else "*args" for name in names if name[0] == "*" and name != "*"}
    return [name for name in names[:end] if name != "/"], set(named) & set(defaults), rest, defaults


def breaks(old, new):
    """Why a call that suits the old signature could fail, or change its meaning, under the new."""
    (positions, named, rest, defaults), now = _parts(old), _parts(new)
    faults = [f"{name} is gone" for name in (named - now[1]) | (rest - now[2])]
    if now[0][: None if "*args" in rest else len(positions)] != positions:
        faults.append(f"the positions were {positions}, and are {now[0]}")
    for name, value in now[3].items():
        before = defaults.get(name, surface.SOME_DEFAULT)
        if before and (not value or before not in (value, surface.SOME_DEFAULT)):
            faults.append(f"{name} has {f'the default {value}' if value else 'no default'}")
    return faults


def broken(old, new):
    faults = {name: breaks(old[name], new[name]) if name in new else ["gone"] for name in old}
    return {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(
    ("new", "harmless"),
    [
        ("a b=1 * c=2 **more", True),
        ("a=0 b=1 d=3 c=2 * e=4 **rest", True),
        ("b=1 a=0 * c=2 **more", False),
        ("a d=3 b=1 * c=2 **more", False),
        ("x b=1 * c=2 **more", False),
        ("a / b=1 * c=2 **more", False),
        ("a * b=1 c=2 **more", False),
        ("a b=5 * c=2 **more", False),
        ("a b * c=2 **more", False),
        ("a b=1 **more", False),
        ("a b=1 * c=2 d **more", False),
        ("a b=1 * c=2", False),
    ],
)
def test_additions_pass_and_nothing_else_does(new, harmless):
    assert (not breaks(["a", "b=1", "*", "c=2", "**more"], new.split())) == harmless


@pytest.fixture(scope="module")
def objects():
    return surface.public_objects()


@each_release
def test_names(release):
    assert lost(record("names", release), surface.exported()) == []
    assert ipmvole.__version__
    assert issubclass(ipmvole.InputError, ValueError)
    assert all(issubclass(x, ipmvole.IpmvoleError) for x in (ipmvole.InputError, ipmvole.FitError))
    assert issubclass(ipmvole.Model, ipmvole.PhaseModel)


@each_release
def test_attributes(objects, release):
    old = record("attributes", release)
    assert lost(old, {name: surface.attributes(objects[name]) for name in old}) == []


@each_release
def test_signatures(objects, release):
    old = record("signatures", release)
    # New settings are of the newest format.
    old["Settings"] = [re.sub(r"(?<=format_version=)\d+", "...", x) for x in old["Settings"]]
    assert broken(old, surface.signatures(objects)) == {}


@each_release
def test_commands_and_flags(release):
    old = record("commands", release)
    # These now use several cores unless told otherwise, which changes no number.
    for words in (old["ipmvole demo"], old["ipmvole run"]) if release.name == "0.1.0" else ():
        words[words.index("--jobs=1")] = "--jobs=..."
    assert broken(old, surface.commands()) == {}


@each_release
def test_settings_keep_their_names_and_choices(release):
    for name, choices in record("settings", release).items():
        path = name.split(".")
        reduce(getattr, path, load_settings({}))
        for choice in choices if name != "format_version" else ():
            given = reduce(lambda value, key: {key: value}, reversed(path), choice)
            assert reduce(getattr, path, load_settings(given)) == choice


def test_saved_settings_mean_what_they_meant():
    """Today's defaults may differ, but not for a file that states the released format."""
    saved = {"saved_settings": surface.stored("settings_v1.toml")}
    for name, config in (saved | {"saved_defaults": {"format_version": 1}}).items():
        old, new = record(name), surface.resolved(config)
        assert {key: new.get(key) for key in old} == old


@pytest.mark.parametrize("command", surface.RUNS)
def test_output_files_keep_their_columns_in_order(command, tmp_path):
    new = surface.outputs(command, tmp_path)
    old = {
        name.removeprefix(f"{command}: "): columns
        for name, columns in record("outputs").items()
        if name.startswith(f"{command}: ")
    }
    assert old and lost(old, new) == []
    assert {name: [column for column in new[name] if column in old[name]] for name in old} == old


@pytest.mark.parametrize("name", surface.ANALYSES)
def test_a_saved_model_gives_the_same_estimates_and_intervals(name):
    old = pd.read_csv(surface.RECORDS / "saved_model" / f"{name}.csv")
    new = pd.read_csv(
        io.StringIO(surface.ANALYSES[name](surface.saved_model()).to_csv(index=False))
    )
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-6, atol=1e-7, check_dtype=False)
