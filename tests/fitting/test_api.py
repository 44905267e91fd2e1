"""`help(fit)` stays in step with the settings."""

import ast
import dataclasses
import inspect
import re
import typing

import pytest

import ipmvole
from ipmvole.data_schema.settings.model import Formulas, ModelSettings


def entries(function, section):
    """The text of each name under a heading of the docstring."""
    block = inspect.getdoc(function).split(f"\n{section}:\n")[1].split("\n\n")[0]
    _, *parts = re.split(r"^    \**(\w+): ", block, flags=re.MULTILINE)
    return {
        name: " ".join(text.split()) for name, text in zip(parts[::2], parts[1::2], strict=True)
    }


def default_in(text):
    return ast.literal_eval(text.split("Default: ")[1].removesuffix("."))


def words_of(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [word for part in typing.get_args(hint) for word in words_of(part)]


@pytest.mark.parametrize("function", [ipmvole.fit, ipmvole.fit_seasons])
def test_every_argument_is_explained_with_its_default(function):
    listed, parameters = entries(function, "Args"), inspect.signature(function).parameters
    assert list(listed) == list(parameters)
    for name, parameter in parameters.items():
        assert parameter.default is parameter.empty or default_in(listed[name]) == parameter.default


def test_every_model_setting_is_explained_with_its_default_and_choices():
    listed = entries(ipmvole.fit, "Keyword Args")
    assert set(listed) == {field.name for field in dataclasses.fields(ModelSettings)}
    assert ModelSettings(**{k: default_in(text) for k, text in listed.items()}) == ModelSettings()
    for name, hint in typing.get_type_hints(ModelSettings).items():
        assert all(f'"{word}"' in listed[name] for word in words_of(hint)), name
    assert all(field.name in listed["formulas"] for field in dataclasses.fields(Formulas))
