"""Build the site: the manual with its figures, and a reference from the docstrings and commands."""

import os
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import typer

import ipmvole
from ipmvole.cli import app

PACKAGES = ("", ".data_schema", ".ipm", ".perturbation", ".cycles", ".report.cycle_plots")
PACKAGES += (".report.life_cycle_plots",)
GENERATED = Path(__file__).parent / "generated"
INNER_BASES = "object, Mapping, tuple, Flow, Graph, SizeDistribution"
PLAIN_TEXT = {**os.environ, "TYPER_USE_RICH": "0", "PYTHONIOENCODING": "utf-8"}

project, release = "ipmvole", ipmvole.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"ipmvole {release}", False
myst_heading_anchors = 3
# Mathematics stands between dollar signs, which GitHub also understands.
myst_enable_extensions = ["dollarmath"]
smartquotes = False
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
# As plain lists, entries may share a line ("low, high: ...") and attributes show no inner types.
napoleon_use_param = napoleon_use_keyword = napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]


def _without_private_arguments(*event):
    *_, signature, returns = event
    return signature and re.sub(r", _\w+=(\([^)]*\)|\w+)", "", signature), returns


def setup(sphinx):
    sphinx.connect("autodoc-process-signature", _without_private_arguments)


def _write_packages() -> None:
    """A name that several packages offer stands under the first."""
    shown: set[str] = set()
    for number, package in enumerate(f"ipmvole{suffix}" for suffix in PACKAGES):
        module, lines = import_module(package), [package, "=" * len(package), ""]
        for name in sorted(set(module.__all__) - shown, key=str.casefold):
            if isinstance(value := getattr(module, name), type):
                lines += [f".. autoclass:: {package}.{name}", "   :members:"]
                own = not issubclass(value, BaseException)
                lines += [f"   :inherited-members: {INNER_BASES}"] * own
            elif callable(value):
                lines += [f".. autofunction:: {package}.{name}"]
            lines.append("")
        shown.update(module.__all__)
        (GENERATED / f"{number}-{package}.rst").write_text("\n".join(lines), "utf-8")


def _write_commands() -> None:
    def below(command: object, words: list[str]) -> list[list[str]]:
        inner = getattr(command, "commands", {})
        return [x for name, one in inner.items() for x in below(one, [*words, name])] or [words]

    lines = ["# Commands"]
    for words in below(typer.main.get_command(app), ["ipmvole"]):
        text = subprocess.check_output(
            [sys.executable, "-m", *words, "--help"], encoding="utf-8", env=PLAIN_TEXT
        )
        lines += [f"## {' '.join(words)}", f"```text\n{text.strip()}\n```"]
    (GENERATED / "commands.md").write_text("\n\n".join(lines), "utf-8")


GENERATED.mkdir(exist_ok=True)
_write_packages()
_write_commands()
runpy.run_path(str(Path(__file__).with_name("pictures.py")))["draw_figures"]()
