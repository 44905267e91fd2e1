"""Draw the bar charts, vital rates and model table in the form of van Benthem et al. (2017).

    python examples/article_figures.py --out article
    python examples/article_figures.py Males.csv Population.csv --out article

Without files, it analyses the synthetic study and marks the true value on each bar. Given the
article's two files from Dryad, it uses the article's models and its estimator of recruits, and
prints the results beside the published values. It has been tried only on synthetic files in their
layout, so it is not known whether the values agree.
"""

import argparse
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

import ipmvole
from ipmvole.data_schema.settings.model import PLAIN_MODEL
from ipmvole.files import protect_inputs, staged_folder, write_csv

PHASES = ("increase", "peak", "decline", "trough")
HORIZONS = ("asymptotic", "4")
MARK = {"linestyle": "", "marker": "D", "ms": 2.8, "mec": "black", "mew": 0.5, "zorder": 5}
KEY = {"loc": "upper right", "frameon": False, "fontsize": 7, "handletextpad": 0.2}
RECRUITS = "19.80-20.46"
PUBLISHED = {
    "lambda per month": ("1.54", "1.12", "0.69", "0.96"),
    "adult survival": ("0.72", "", "0.34", ""),
    "maturation": ("0.53", "", "0.21", ""),
    "reproductive share": ("0.96", "0.93", "0.84", "0.87"),
    "fecundity": ("3.25", "1.05", "0.67", "1.97"),
    "growth (g per month)": ("3.43", "3.47", "0.96", "2.78"),
    "recruit mass (g)": (RECRUITS, RECRUITS, "21.83", RECRUITS),
    "observed adult mass (g)": ("39.59", "39.59", "38.39", "36.34"),
    "adult recapture": ("", "0.69", "", "0.51"),
    "juvenile recapture": ("0.11", "", "0.34", ""),
}

# The article's best model of each response, then its other models with their published ΔAICc.
PUBLISHED_MODELS = {
    "survival": {
        "stage + phase + mass + mass^2 + stage:phase + mass^2:stage + mass:phase": 0.0,
        "stage + phase + mass + mass^2 + stage:phase + mass:phase": 2.52,
        "stage + phase + mass + mass^2 + stage:phase + mass^2:stage": 10.15,
        "stage + phase + mass + mass^2 + mass^2:stage + mass:phase": 10.28,
        "phase + mass + mass^2 + mass:phase": 28.45,
        "stage + phase + mass + stage:phase + mass:phase": 36.73,
        "stage + phase + stage:phase": 93.14,
        "stage + mass + mass^2 + mass^2:stage": 190.79,
    },
    "recapture": {
        "stage + phase + stage:phase": 0.0,
        "stage + phase": 16.30,
        "stage": 24.97,
        "phase": 79.57,
    },
    "maturation": {
        "phase + mass + mass^2": 0.0,
        "phase + mass + mass^2 + mass:phase": 6.01,
        "phase + mass": 2.10,
        "phase": 8.74,
        "mass + mass^2": 45.22,
    },
    "reproduction": {"phase + mass": 0.0, "phase": 28.75, "mass": 9.55},
    "growth": {
        "phase + mass + spline(mass) + mass:phase + spline(mass):phase": 0.0,
        "phase + mass + spline(mass)": 12.98,
        "phase": 1510.4,
        "mass + spline(mass)": 75.90,
    },
    "recruit_mass": {
        "phase": 0.0,
        "phase + mass": 2.10,
        "phase + mass + mass:phase": 8.27,
        "1": 14.03,
    },
}
PUBLISHED_GROWTH_BY_STAGE = 1.93

DIFFERENCES = """\
Adult survival, reproduction and growth are at the mean mass of the adults caught in each phase, and
other rates at the mean of all captures, {mass:.1f} g. Observed adult mass pools increase and peak.
Do not expect exact agreement: ipmvole sums over the masses of animals that were missed, and has its
own splines, its own centre for mass and its own count of parameters in AICc."""

SAMPLES = (
    "n counts captures for survival, recapture and maturation, which share one likelihood; "
    "captures of adults for reproduction; pairs of successive weighings for growth; and sessions "
    "for recruit mass, taken as the mean mass of a session's animals of {:g}-{:g} g."
)


def mean_masses(study: ipmvole.Study) -> pd.Series:
    """Of the animals caught, by stage and phase."""
    captures = study.captures
    phase = study.sessions["phase"].to_numpy()[captures["step"]]
    return captures.assign(phase=phase).groupby(["stage", "phase"])["mass"].mean().dropna()


def survival_at_own_mass(
    study: ipmvole.Study, model: ipmvole.Model, truth: ipmvole.PhaseModel | None, jobs: int
) -> pd.DataFrame:
    """Each stage's survival at its mean mass in the phase, since phases differ in both."""
    means = mean_masses(study).reset_index()
    means["function"] = means["stage"].map({"juvenile": "Sj", "adult": "Sa"})
    masses = means["mass"].unique()
    table = ipmvole.vital_rate_table(model, masses=masses, jobs=jobs).merge(means)
    columns = ["phase", "stage", "mass", "estimate", "low", "high"]
    if truth is None:
        return table[columns]
    true = ipmvole.vital_rate_table(truth, masses=masses).drop(columns=["low", "high"])
    return table.merge(true.rename(columns={"estimate": "truth"}))[[*columns, "truth"]]


def recapture(model: ipmvole.Model, phase: str, adult: bool) -> float:
    effects = model.coefficients.query("response == 'recapture'").set_index("term")["estimate"]
    terms = ["intercept", f"phase[{phase}]"]
    terms += ["stage[adult]", f"stage[adult]:phase[{phase}]"] if adult else []
    return float(expit(effects.reindex(terms, fill_value=0).sum()))


def compare_values(study: ipmvole.Study, model: ipmvole.Model) -> pd.DataFrame:
    mass = model.settings.model.mass_centre
    own = mean_masses(study)["adult"]
    rates = ipmvole.vital_rate_table(model, masses=np.unique([mass, *own]), draws=0)
    rates = rates.set_index(["phase", "function", "mass"])["estimate"]
    adults = study.captures[study.captures["stage"] == "adult"]
    pooled = study.sessions["phase"].replace("peak", "increase").to_numpy()[adults["step"]]
    observed = adults["mass"].groupby(pooled).mean()
    observed["peak"] = observed["increase"]

    def obtained(phase: str) -> dict[str, float]:
        return {
            "lambda per month": model.ipm(phase).growth_rate,
            "adult survival": rates[phase, "Sa", own[phase]],
            "maturation": rates[phase, "M", mass],
            "reproductive share": rates[phase, "R", own[phase]],
            "fecundity": rates[phase, "F", mass],
            "growth (g per month)": rates[phase, "G", own[phase]] - own[phase],
            "recruit mass (g)": rates[phase, "D", mass],
            "observed adult mass (g)": observed[phase],
            "adult recapture": recapture(model, phase, adult=True),
            "juvenile recapture": recapture(model, phase, adult=False),
        }

    ours = {phase: obtained(phase) for phase in PHASES}
    rows = [
        (quantity, phase, ours[phase][quantity], published)
        for quantity, values in PUBLISHED.items()
        for phase, published in zip(PHASES, values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["quantity", "phase", "obtained", "published"])


def compare_models(study: ipmvole.Study, searched: ipmvole.Model, jobs: int) -> pd.DataFrame:
    """ΔAICc from the article's best models, which need not be those that the search ends with."""
    candidates = {response: list(models) for response, models in PUBLISHED_MODELS.items()}
    fitted = ipmvole.fit(study, draws=0, jobs=jobs, selection="none", formulas=candidates).selection
    aicc = fitted[fitted["remark"] != "did not converge"].set_index(["response", "model"])["aicc"]
    rows = []
    for response, models in PUBLISHED_MODELS.items():
        best = aicc.get((response, next(iter(models))), np.nan)
        rows += [
            (response, model, aicc.get((response, model), np.nan) - best, published)
            for model, published in models.items()
        ]
    for change in searched.selection.query("response == 'growth' and change == 'with stage'")[
        "delta_aicc"
    ]:
        rows.append(("growth", "the selected one + stage", change, PUBLISHED_GROWTH_BY_STAGE))
    return pd.DataFrame(rows, columns=["response", "model", "obtained", "published"])


def mark_truth(figure: Figure, axes: np.ndarray, fitted: pd.DataFrame, true: pd.DataFrame) -> None:
    """Put the true contribution on each bar. `axes` is responses by transitions."""
    truth = true.set_index(["before", "after", "response", "horizon", "function"])["contribution"]
    pairs = list(dict.fromkeys(zip(fitted["before"], fitted["after"], strict=True)))
    for response, row in zip(fitted["response"].unique(), axes, strict=True):
        low, high = row[0].get_ylim()
        for pair, ax in zip(pairs, row, strict=True):
            functions = [label.get_text() for label in ax.get_xticklabels()]
            for horizon, bars in zip(HORIZONS, ax.containers, strict=True):
                values = [truth[(*pair, response, horizon, function)] for function in functions]
                (marks,) = ax.plot(
                    [bar.get_center()[0] for bar in bars], values, mfc="gold", **MARK
                )
                low, high = min(low, 1.1 * min(values)), max(high, 1.1 * max(values))
        for ax in row:
            ax.set_ylim(low, high)
    figure.legend([marks], ["true value"], **KEY)


def mark_own_masses(figure: Figure, axes: np.ndarray, survival: pd.DataFrame) -> None:
    for stage, ax in zip(("juvenile", "adult"), axes[:2], strict=True):
        rows = survival[survival["stage"] == stage]
        (marks,) = ax.plot(rows["mass"], rows["estimate"], mfc="white", **MARK)
    figure.legend([marks], ["at the phase's mean mass"], **KEY)


def random_effects(model: ipmvole.Model) -> pd.Series:
    """By response, the groups whose variance was estimated."""
    groups = model.coefficients.set_index("response")["term"].str.extract(
        "^(session|animal) variance$", expand=False
    )
    return groups.dropna().groupby("response").agg(", ".join)


def model_table(model: ipmvole.Model) -> pd.DataFrame:
    effects = model.selection["response"].map(random_effects(model)).fillna("none")
    return model.selection.assign(random_effects=effects)


def draw_model_table(figure: Figure, model: ipmvole.Model) -> None:
    lines = [("Response", "Selected model, and changes to it", "Random effects", "n", "ΔAICc")]
    for row in model_table(model).itertuples():
        text = row.model if row.selected else f"    {row.change}"
        text += f" ({row.remark})" if row.remark else ""
        name, effects, size = (
            (row.response.replace("_", " "), row.random_effects, f"{row.sample_size:,}")
            if row.selected
            else ("", "", "")
        )
        first, *rest = textwrap.wrap(text, 62 if row.selected else 88, subsequent_indent=" " * 8)
        lines.append((name, first, effects, size, f"{row.delta_aicc:.2f}"))
        lines += [(" " * row.selected, more) for more in rest]
    if model.synthetic:
        lines.insert(0, ("Synthetic data",))
    footnote = textwrap.wrap(SAMPLES.format(*model.settings.model.window), 125)
    lines += [(), *(("", line) for line in footnote)]
    figure.set_size_inches(7.1, 0.16 * (len(lines) + 1))
    columns = (0.01, "left"), (0.13, "left"), (0.72, "left"), (0.9, "right"), (0.99, "right")
    for number, cells in enumerate(lines, 1):
        y, weight = 1 - number / (len(lines) + 1), "bold" if cells and cells[0] else "normal"
        for (x, side), text in zip(columns, cells, strict=False):
            figure.text(x, y, text, ha=side, va="center", fontsize=6.5, fontweight=weight)


def analyse(files: list[Path], out: Path, draws: int, seed: int, jobs: int) -> list[str]:
    """Write the figures and tables, and return what to print."""
    comparisons = ["compared_values.csv", "compared_models.csv"]
    protect_inputs(out, ["model_table.csv", "survival.csv", *comparisons], files)
    with staged_folder(out, outdated=comparisons) as folder:
        if files:
            config = {"preset": "prairie-vole", "model": {"fecundity_bootstrap": "sessions"}}
            study = ipmvole.read_study(files[0], sessions=files[1], config=config)
            truth = None
        else:
            synthetic = ipmvole.simulate_study()
            study, truth = synthetic.study(), synthetic.truth
        model = ipmvole.fit(study, draws=draws, seed=seed, jobs=jobs, selection="none")
        # Only the article's estimator of recruits has models of their mass to compare.
        search = PLAIN_MODEL | {"selection": "aicc", "recruitment": "window"}
        searched = ipmvole.fit(study, draws=0, jobs=jobs, **search)
        result = ipmvole.ltre(model, jobs=jobs)

        figures = {name: Figure() for name in ("contributions", "vital_rates", "model_table")}
        axes = ipmvole.plot_contributions(result, horizons=HORIZONS, axes=figures["contributions"])
        if truth is not None:
            mark_truth(figures["contributions"], axes, result.table, ipmvole.ltre(truth).table)
        rates = ipmvole.vital_rate_table(model, jobs=jobs)
        axes = ipmvole.plot_vital_rates(model, table=rates, axes=figures["vital_rates"])
        survival = survival_at_own_mass(study, model, truth, jobs)
        mark_own_masses(figures["vital_rates"], axes, survival)
        draw_model_table(figures["model_table"], searched)
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png", dpi=300)
            figure.savefig(folder / f"{name}.pdf")
        source = "synthetic" if model.synthetic else files[0].name
        write_csv(model_table(searched).assign(data=source), folder / "model_table.csv")
        write_csv(survival.assign(data=source), folder / "survival.csv")

        notes = dict.fromkeys([*model.notes, *result.notes])
        said = [f"Warning: {note.message}" for note in notes if note.level == "warning"]
        text = survival.to_string(index=False, float_format="{:.2f}".format, na_rep="")
        said.append(f"Survival at the mean mass of each stage in each phase:\n{text}")
        if not files:
            said.append("These are synthetic data, so nothing is compared with the article.")
        elif set(study.phases) != set(PHASES):
            said.append(
                f"The phases are {', '.join(study.phases)}, so nothing is compared with the "
                f"article. Rename them in both files to {', '.join(PHASES)}."
            )
        else:
            tables = compare_values(study, model), compare_models(study, searched, jobs)
            for name, heading, table in zip(comparisons, ("Values", "dAICc"), tables, strict=True):
                write_csv(table, folder / name)
                text = table.to_string(index=False, float_format="{:.2f}".format)
                said.append(f"{heading}, from these files and as published:\n{text}")
            said.append(DIFFERENCES.format(mass=model.settings.model.mass_centre))
    return [*said, f"The figures and tables are in {out}"]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, help="Males.csv, then Population.csv")
    parser.add_argument("--out", type=Path, default=Path("article-figures"), help="output folder")
    parser.add_argument("--draws", type=int, default=1000, help="draws for intervals; 0 for none")
    parser.add_argument("--seed", type=int, default=1, help="seed of the draws")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes; -1 for every core")
    options = parser.parse_args(arguments)
    if len(options.files) not in (0, 2):
        parser.error("give Males.csv and then Population.csv, or no file for the synthetic study")
    try:
        with warnings.catch_warnings():
            # Those that concern the figures are printed together at the end.
            warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
            said = analyse(**vars(options))
    except ipmvole.IpmvoleError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print("\n\n".join(said))
    return 0


if __name__ == "__main__":
    sys.exit(main())
