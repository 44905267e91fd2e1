"""This package is the command line. Commands import the library inside their bodies, so `--help` is
quick.
"""

import os

import typer

from ipmvole.cli import analysis, cycles, records
from ipmvole.cli.console import escape_unprintable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Find the vital rates that drive a population's fluctuations, from mark-recapture records."""
    escape_unprintable()


app.command()(analysis.demo)
app.command()(analysis.run)
app.command()(records.check)
app.command()(records.init)
app.add_typer(cycles.app, name="cycles")


def main() -> None:
    # The work is held to one BLAS thread in each process, and idle ones would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="ipmvole")
