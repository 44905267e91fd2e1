"""The speed of this version beside that of release 0.2.0, as ratios from one run.

    python benchmarks/run.py

It needs psutil (which the dev extra brings), git, and a machine that is otherwise idle.
Both versions are installed from this clone into temporary folders, so that both are compiled as a
user's would be, and share the other packages of the environment.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import composites
import fitting
import psutil

import ipmvole
from ipmvole.workers import usual_jobs

RELEASE = "eaec7e67bbcec312cb76ef7ca4ae89d7f6d6d257"
CLONE = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("IPMVOLE_SHARED") or CLONE.parent / "shared").resolve()
MOSA = SHARED / "data" / "mosa" / "mosa_Feb2023_flags.csv"
RUN_MOSA: list[object] = ["run", MOSA, "--config", CLONE / "examples/mosa.toml", "--out", "out"]
OURS = "ours"
TROUBLES = {"session_sd": 0.6, "visitors": 0.2, "catchability": 1.0}


@dataclass(frozen=True)
class Cost:
    """Seconds by the clock, and the most gigabytes that all processes of a run held at once, or 0
    if that was not watched."""

    seconds: float
    memory: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s" + (f" and {self.memory:.2f} GB" if self.memory else "")


def install(source: object, folder: Path) -> Path:
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
    subprocess.run([*pip, str(source)], check=True)
    return folder


def resident(process: psutil.Process) -> float:
    """Gigabytes. Pages that processes share count once on Linux, and elsewhere once for each."""
    total = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += each.memory_full_info().pss if psutil.LINUX else each.memory_info().rss
    return total / 1e9


def cost(version: Path, *words: object, watch: bool) -> Cost:
    """Of an `ipmvole` command, with the package that lies in this folder.

    To `watch` its memory takes a twelfth of a core. That slows a run that uses every core, so
    comparisons with the release go without it.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as printed:
        command = [sys.executable, "-m", "ipmvole", *map(str, words)]
        environment = os.environ | {"PYTHONPATH": str(version)}
        began, memory = time.perf_counter(), 0.0
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=printed, stderr=printed)
        while watch and process.poll() is None:
            memory = max(memory, resident(process))
            # Often enough to see the peak, and seldom enough to take little from the run.
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        process.wait()
        seconds = time.perf_counter() - began
        if process.returncode:
            printed.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{printed.read().decode(errors='replace')}")
    return Cost(seconds, memory)


def in_turn(repeats: int, *runs: tuple[object, ...], watch: bool = False) -> list[Cost]:
    """The least time and the most memory of each run, given as the arguments of `cost`."""
    rounds = [[cost(*run, watch=watch) for run in runs] for _ in range(repeats)]
    return [
        Cost(min(one.seconds for one in costs), max(one.memory for one in costs))
        for costs in zip(*rounds, strict=True)
    ]


def synthetic_run(folder: Path, scale: float = 1, months: int = 300) -> tuple[object, ...]:
    """`ipmvole run` on a synthetic study of this size, with a real one's troubles."""
    simulated = ipmvole.simulate_study(scale=scale, months=months, **TROUBLES)
    captures, sessions = (folder / f"{name}-{scale}-{months}.csv" for name in ("synthetic", "days"))
    simulated.captures.to_csv(captures, index=False)
    simulated.sessions.to_csv(sessions, index=False)
    return folder / OURS, "run", captures, "--sessions", sessions, "--out", "out"


def show(work: str, result: object) -> None:
    print(f"{work:<40} {result}", flush=True)


def compare(work: str, ours: Cost, other: Cost, name: str) -> None:
    show(work, f"{ours.seconds / other.seconds:.2f} times the time of {name}: {ours}; {other}")


def headline(folder: Path, repeats: int) -> None:
    release = install(f"git+{CLONE.as_uri()}@{RELEASE}", folder / "release")
    commands: dict[str, list[object]] = {"ipmvole demo": ["demo"]}
    if MOSA.is_file():
        commands["MOSA"] = RUN_MOSA
    else:
        show("MOSA", f"skipped: there is no {MOSA}. Set IPMVOLE_SHARED to the folder with data/.")
    # The first run compiles the likelihood, so it is timed apart.
    first, later = (in_turn(1, (folder / OURS, "demo", "--draws", 2))[0] for _ in range(2))
    show("compiling, on the first run", f"{first.seconds - later.seconds:.0f} s")
    for work, words in commands.items():
        compare(work, *in_turn(repeats, (folder / OURS, *words), (release, *words)), "the release")
    for name, model in composites.models().items():
        show(f"128 composites: {name}", composites.beside_eig(model))
    sizes = synthetic_run(folder, scale=10), synthetic_run(folder)
    larger, usual = in_turn(repeats, *sizes, watch=True)
    compare("ten times the captures", larger, usual, "the usual number")


def others(folder: Path, repeats: int) -> None:
    show("ipmvole --help", f"{in_turn(3, (folder / OURS, '--help'))[0].seconds:.2f} s")
    if MOSA.is_file():
        show("MOSA, watching its memory", cost(folder / OURS, *RUN_MOSA, watch=True))
    lengths = synthetic_run(folder, months=1200), synthetic_run(folder, months=120)
    longer, usual = in_turn(repeats, *lengths, watch=True)
    compare("ten times the steps", longer, usual, "120 months")
    ten, one = fitting.ten_sites()
    show("ten sites", f"{ten / one:.1f} times the time of one: {ten:.1f} s; {one:.1f} s")
    show("a draw of the demo, with one transition", f"{1e3 * fitting.fitted_draw():.1f} ms")
    ours, gamm4 = fitting.growth_beside_gamm4()
    peer = "gamm4 is not installed" if gamm4 is None else f"gamm4 takes {gamm4:.2f} s"
    show("growth GAM", f"{ours:.2f} s; {peer}")
    seconds = fitting.multistate_on_kangaroo_rats()
    result = "skipped: it needs IPMVOLE_SHARED" if seconds is None else f"{seconds:.2f} s"
    show("multistate fit of the kangaroo rats", result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=1, help="take the best of so many runs")
    parser.add_argument("--all", action="store_true", help="also time long studies, sites and fits")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    show("workers", usual_jobs())
    with tempfile.TemporaryDirectory() as folder:
        install(CLONE, Path(folder) / OURS)
        headline(Path(folder), max(options.repeats, 1))
        if options.all:
            others(Path(folder), max(options.repeats, 1))


if __name__ == "__main__":
    main()
