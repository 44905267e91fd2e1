"""Draw the figures that the manual's pages show. `conf.py` calls this when the site is built.

A page shows a figure by naming its file, and nothing is drawn that no page names:

- `generated/figures/run/NAME.png` is the figure `NAME` of `ipmvole run` on a small synthetic study.
- `generated/figures/PAGE/plot_NAME.png` is what `plot_NAME` draws in the examples of `PAGE.md`.

Figures are kept between builds, and are drawn again if the version or a page's examples change.
Delete `docs/generated` to see the effect of a change in the package.
"""

import ast
import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt

import ipmvole

DOCS = Path(__file__).parent
FIGURES = DOCS / "generated" / "figures"
RUN = "run"
MONTHS, DRAWS = 150, 100
SETTINGS = '[model]\nsynthetic = true\nselection = "none"\n'


def draw_figures() -> None:
    """Draw each folder of figures that lacks one of its files, or was made from other code."""
    wanted = defaultdict(set)
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        for source, name in re.findall(r"generated/figures/([\w-]+)/(\w+\.png)", text):
            wanted[source].add(name)
    for source, names in sorted(wanted.items()):
        code = f"{MONTHS} {DRAWS}\n{SETTINGS}" if source == RUN else examples_of(source)
        folder, recipe = FIGURES / source, f"# ipmvole {ipmvole.__version__}\n{code}"
        record = folder / "recipe.txt"
        complete = all(path.exists() for path in (record, *(folder / name for name in names)))
        if complete and record.read_text("utf-8") == recipe:
            continue
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            if source == RUN:
                draw_run(folder)
            else:
                draw_examples(code, folder)
        record.write_text(recipe, "utf-8")


def examples_of(page: str) -> str:
    """Return the Python examples of a page as one script."""
    text = (DOCS / f"{page}.md").read_text("utf-8")
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))


def draw_run(folder: Path) -> None:
    """Analyse a synthetic study with the command line, and keep its figures."""
    ipmvole.simulate_study(months=MONTHS).captures.to_csv("synthetic.csv", index=False)
    Path("study.toml").write_text(SETTINGS, "utf-8")
    words = ["run", "synthetic.csv", "--config", "study.toml", "--out", "out", f"--draws={DRAWS}"]
    subprocess.run([sys.executable, "-m", "ipmvole", *words], check=True, stdout=subprocess.DEVNULL)
    for figure in Path("out", "figures").glob("*.png"):
        shutil.copy(figure, folder)


def draw_examples(code: str, folder: Path) -> None:
    """Run a page's examples, and save each figure under the name of the function that drew it."""
    plt.switch_backend("agg")
    namespace = {"__name__": "example"}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        for statement in map(ast.unparse, ast.parse(code).body):
            exec(statement, namespace)
            if plt.get_fignums() and (called := re.search(r"\b(plot_\w+)\(", statement)):
                plt.savefig(folder / f"{called[1]}.png", dpi=150)
                plt.close("all")
