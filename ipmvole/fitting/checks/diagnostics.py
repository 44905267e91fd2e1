"""Set the fitted model beside the data in tables, and give the advice that follows from them."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ipmvole._types import IntArray
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import Note, Topic
from ipmvole.fitting.checks.wording import amount
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.parameters import Values
from ipmvole.fitting.population.demography import Demography
from ipmvole.fitting.regression.gams import growth_pairs, reproduction_rows, variance_trend
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.terms.estimates import BORROWING_SD, BOUNDARY_SE, STABILISING_SD
from ipmvole.ipm import PhaseModel
from ipmvole.ipm.life_cycle_model import kernel_of
from ipmvole.ipm.mesh import mean_mass

_POOR_SE = 1.0
_BORROWING_SE = 0.75
"""From here on the prior that ties the phases together has a seventh of the say or more."""
_OUTLIER_SDS = 5.0
_TREND = 0.1
_BINS = 8

Diagnosis = tuple[pd.DataFrame, list[Note]]


def identifiability(fits: Fits, borrow: bool) -> Diagnosis:
    cells = [choice.fit.cells for choice in fits.choices.values() if choice.fit.cells is not None]
    table = pd.concat(cells, ignore_index=True)
    # The formula of fecundity only says where to expect entries; F's interval comes from them.
    table = table[table["response"] != "fecundity"].reset_index(drop=True)
    table["status"] = np.select(
        [
            table["logit_se"] > BOUNDARY_SE,
            table["logit_se"] > (_BORROWING_SE if borrow else _POOR_SE),
        ],
        ["boundary", "poor"],
        "sound",
    )
    advice = {
        "boundary": "is at 0 or 1, or cannot be determined from these data. It was kept finite "
        f"by a weak prior (SD {STABILISING_SD} on the logit), on which its value and interval "
        "partly rest, as do results that depend on it.",
        "poor": "is poorly determined (standard error above 1 on the logit scale).",
    }
    remedy = "Consider merging phases, or a simpler formula in [model.formulas]."
    flagged = table[table["status"] != "sound"].groupby(["response", "status"], sort=False)
    notes = []
    for (response, status), rows in flagged:
        rate = f"{str(response).capitalize()} ({'; '.join(rows['group'])})"
        topic: Topic = "boundary" if status == "boundary" else "thin data"
        if borrow and status == "poor":
            message = (
                f"{rate} rests on little data, and borrows strength from the other phases through "
                f"a weak prior (SD {BORROWING_SD:g} on the logit). Its intervals are wide to match."
            )
            notes.append(Note("info", topic, message))
        else:
            notes.append(Note("warning", topic, f"{rate} {advice[str(status)]} {remedy}"))
    return table, notes


def _binned(table: pd.DataFrame) -> "pd.api.typing.DataFrameGroupBy":
    """Summarise the rows by phase, and by quantiles of mass within it."""
    share = table.groupby("phase", observed=True)["mass"].rank(pct=True)
    bins = np.clip(table.groupby("phase", observed=True)["mass"].transform("size") // 15, 1, _BINS)
    return table.groupby(["phase", np.ceil(share * bins).rename("bin")], observed=True)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index().drop(columns="bin").astype({"phase": str})


def _phases(layout: Layout, captures: IntArray) -> "pd.Categorical[str]":
    """Return the phases of these captures, at the sites where they were made."""
    h, labels = layout.histories, pd.Index(layout.coding.levels["phase"])
    return pd.Categorical.from_codes(layout.phase[h.site, h.step][captures], labels)


def growth_residuals(fits: Fits, values: Values, settings: ModelSettings) -> Diagnosis:
    fit, rows, layout = fits.choices["growth"].fit, fits.growth_rows.rows, fits.fitted.layout
    expected = rows.matrix(fit.formulas["growth"]) @ fit.coefficients("growth")
    residual = fits.growth_rows.values - expected
    sd = np.sqrt(growth_variance(values, rows.coding.scaled(rows.mass)))
    pairs = pd.DataFrame(
        {
            "phase": _phases(layout, growth_pairs(layout.histories)),
            "mass": rows.mass,
            "next_mass": fits.growth_rows.values,
            "residual": residual,
            "sd": sd,
        }
    )
    table = _binned(pairs).agg(
        pairs=("mass", "size"),
        mass=("mass", "mean"),
        next_mass=("next_mass", "mean"),
        mean_residual=("residual", "mean"),
        residual_sd=("residual", "std"),
        model_sd=("sd", "mean"),
    )
    notes, squares = [], (residual / sd) ** 2
    trend = np.corrcoef(rows.mass, residual)[0, 1]
    if abs(trend) > max(_TREND, 3.3 / np.sqrt(len(sd))):
        message = (
            f"Large animals end a step {'larger' if trend > 0 else 'smaller'} than G predicts, "
            f"and small ones the reverse (correlation of residuals with size {trend:.2f}). Size "
            "goes together with the session or animal effects, which the IPM treats as noise. "
        )
        tried = settings.season_term is not False or "season" in fit.formulas["growth"].variables
        message += "Take" if tried else "Try season in model.formulas.growth, and take"
        message += " the size of adults as approximate."
        notes.append(Note("warning", "growth", message))
    z = variance_trend(rows.mass, residual / sd)
    if 2 * ndtr(-abs(z)) < 0.001 and settings.growth_variance == "constant":
        message = (
            f"Growth varies {'more' if z > 0 else 'less'} among large animals than among small "
            f'ones (z = {z:.1f}). Set model.growth_variance to "mass" to allow for it.'
        )
        notes.append(Note("warning", "growth", message))
    if outliers := int((squares > _OUTLIER_SDS**2).sum()):
        message = (
            f"{outliers} of {len(sd)} growth increments lie more than {_OUTLIER_SDS:g} SDs from "
            "the fitted curve. They were kept; the audit lists jumps in size to check."
        )
        notes.append(Note("info", "growth", message))
    return _tidy(table), notes


def observed_reproduction(layout: Layout) -> pd.DataFrame:
    h = layout.histories.with_pregnant_weighed()
    rows = reproduction_rows(h)
    phase = _phases(layout, rows)
    adults = pd.DataFrame({"phase": phase, "mass": h.mass[rows], "state": h.reproductive[rows]})
    summary = {"adults": ("mass", "size"), "mass": ("mass", "mean"), "share": ("state", "mean")}
    return _tidy(_binned(adults).agg(**summary))


def population_growth(found: Demography, model: PhaseModel, breaks: bool) -> Diagnosis:
    """Return, per animal at one step, the animals at the next: as counted, and as modelled."""
    table = found.growth.copy()
    rates = [kernel_of(model, phase).stable.value for phase in table["phase"]]
    table.insert(list(table).index("adult_entries") + 1, "lambda", rates)
    gaps = [
        f'"{row["phase"]}" grew by {row["realised_growth"]:.2f} a step, against λ = '
        f"{row['lambda']:.2f}, with {row['adult_entries']:+.2f} adults entering per animal"
        for _, row in table.iterrows()
        if abs(row["realised_growth"] - row["lambda"]) > 0.15 * row["realised_growth"]
    ]
    message = (
        f"The model's λ is far from the realised growth: {'; '.join(gaps)}. The IPM admits "
        "no adults from outside, and λ assumes a stable structure. Do not read λ as observed "
        "growth; the contributions to counted growth explain that."
    )
    if breaks:
        message += " The counted growth also takes in the breaks, which λ does not."
    notes = [Note("warning", "realised growth", message)] if gaps else []
    return table, [*phases_against_abundance(table), *notes]


def phases_against_abundance(growth: pd.DataFrame) -> list[Note]:
    """Warn unless the estimated numbers grew faster in the increase than in the trough and the
    decline. `growth` has each `phase` and its `realised_growth`."""
    rates = dict(zip(growth["phase"].str.casefold(), growth["realised_growth"], strict=True))
    increase = rates.get("increase", np.nan)
    as_fast = [
        f"{rates[phase]:.2f} in the {phase}"
        for phase in ("trough", "decline")
        if rates.get(phase, np.nan) >= increase
    ]
    message = (
        f"The phases do not fit the estimated numbers, which changed by a factor of {increase:.2f} "
        f"a step in the increase, against {' and '.join(as_fast)}. So the comparisons of phases "
        "do not explain a cycle. Rely on the shares of the variation in growth, which need no "
        "phases, or look at the abundance and give other phases in a sessions file."
    )
    return [Note("warning", "phases", message)] if as_fast else []


def mass_distributions(found: Demography, model: PhaseModel, trait: Trait) -> Diagnosis:
    """Return shares by cell within a stage: as found at the end of a phase's steps, as projected
    from the animals at their start, and in the stable distribution.
    """
    mesh, tables, misses = model.mesh, [], []
    for number, phase in enumerate(model.rates):
        kernel = kernel_of(model, phase)
        projected = (kernel.matrix() @ found.before[number].ravel()).reshape(2, -1)
        stable = kernel.stable.vector.reshape(2, -1)
        for index, stage in enumerate(("juvenile", "adult")):
            observed = found.after[number, index]
            numbers = {"observed": observed, "projected": projected[index], "stable": stable[index]}
            shares = {k: v / v.sum() if v.sum() > 0 else np.nan for k, v in numbers.items()}
            tables.append(
                pd.DataFrame({"phase": phase, "stage": stage, "mass": mesh.midpoints, **shares})
            )
            seen, modelled = mean_mass(observed, mesh), mean_mass(projected[index], mesh)
            if abs(modelled - seen) > 0.1 * (seen - mesh.lower * trait.signed):
                both = f"{amount(trait, float(modelled))} against {amount(trait, float(seen))}"
                misses.append(f'{stage}s in "{phase}", {both}')
    far = "far" if trait.signed else "over 10%"
    message = (
        f"Projected one step, mean {trait.name} is {far} from that observed for "
        f"{'; '.join(misses)}. Look at the {trait.name} distributions before relying on "
        f"contributions to adult {trait.name}."
    )
    notes = [Note("warning", "mass distribution", message)] if misses else []
    return pd.concat(tables, ignore_index=True), notes
