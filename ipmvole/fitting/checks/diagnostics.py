"""Tables that set the fitted model beside the data, and the advice that follows from them."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ipmvole._types import Array
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.data_schema.trait import Trait
from ipmvole.errors import Note, Topic
from ipmvole.fitting.checks.wording import amount
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.parameters import Values
from ipmvole.fitting.recruitment.abundance import count_on_mesh
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.recruitment.estimators import Recruits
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
    """By phase and by quantiles of mass within it."""
    share = table.groupby("phase", observed=True)["mass"].rank(pct=True)
    bins = np.clip(table.groupby("phase", observed=True)["mass"].transform("size") // 15, 1, _BINS)
    return table.groupby(["phase", np.ceil(share * bins).rename("bin")], observed=True)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index().drop(columns="bin").astype({"phase": str})


def growth_residuals(fits: Fits, values: Values, settings: ModelSettings) -> Diagnosis:
    fit, rows, census = fits.choices["growth"].fit, fits.growth_rows.rows, fits.census
    expected = rows.matrix(fit.formulas["growth"]) @ fit.coefficients("growth")
    residual = fits.growth_rows.values - expected
    sd = np.sqrt(growth_variance(values, rows.coding.scaled(rows.mass)))
    phase = census.phase[growth_pairs(census.histories)]
    pairs = pd.DataFrame(
        {
            "phase": pd.Categorical.from_codes(phase, pd.Index(census.phases)),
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
            f"Heavy animals end a step {'heavier' if trend > 0 else 'lighter'} than G predicts, "
            f"and light ones the reverse (correlation of residuals with mass {trend:.2f}). Mass "
            "goes together with the session or animal effects, which the IPM treats as noise. "
        )
        tried = settings.season_term is not False or "season" in fit.formulas["growth"].variables
        message += "Take" if tried else "Try season in model.formulas.growth, and take"
        message += " adult mass as approximate."
        notes.append(Note("warning", "growth", message))
    z = variance_trend(rows.mass, residual / sd)
    if 2 * ndtr(-abs(z)) < 0.001 and settings.growth_variance == "constant":
        message = (
            f"Growth varies {'more' if z > 0 else 'less'} among heavy animals than among light "
            f'ones (z = {z:.1f}). Set model.growth_variance to "mass" to allow for it.'
        )
        notes.append(Note("warning", "growth", message))
    if outliers := int((squares > _OUTLIER_SDS**2).sum()):
        message = (
            f"{outliers} of {len(sd)} growth increments lie more than {_OUTLIER_SDS:g} SDs from "
            "the fitted curve. They were kept; the audit lists jumps in mass to check."
        )
        notes.append(Note("info", "growth", message))
    return _tidy(table), notes


def observed_reproduction(census: Census) -> pd.DataFrame:
    h = census.histories
    rows = reproduction_rows(h)
    phase = pd.Categorical.from_codes(census.phase[rows], pd.Index(census.phases))
    adults = pd.DataFrame({"phase": phase, "mass": h.mass[rows], "state": h.reproductive[rows]})
    summary = {"adults": ("mass", "size"), "mass": ("mass", "mean"), "share": ("state", "mean")}
    return _tidy(_binned(adults).agg(**summary))


def population_growth(
    fits: Fits,
    sample: Sample,
    recruits: Recruits,
    fecundity: Array,
    model: PhaseModel,
    breaks: bool,
) -> Diagnosis:
    """Per animal at one step, the animals at the next: as counted, and as modelled."""
    census = fits.census
    step, interval = sample.fates

    def left(adult: bool, chance: Array) -> Array:
        return census.total_now(sample, adult, chance, released=True)

    now = exposed = census.total_now(sample, False) + census.total_now(sample, True)
    if census.interval is not None:
        stays = census.mean_now(sample, True, step.old)
        young, old = (np.asarray(census.exposure(stays, adult)) for adult in (False, True))
        exposed = census.total_now(sample, False, young) + census.total_now(sample, True, old)
    residents = left(False, interval.young * interval.matures) + left(True, interval.old)
    born = fecundity * census.parents(sample)
    table = pd.DataFrame(
        {
            "phase": census.phases,
            "pairs": census.by_phase(sample.pairs).astype(int),
            "realised_growth": census.links.growth(census.corrected(sample)),
            "modelled_growth": (left(False, step.young) + left(True, step.old) + born) / now,
            "adult_entries": (census.total_next(sample, True) - residents) / exposed,
            "lambda": [kernel_of(model, phase).stable.value for phase in census.phases],
            "recruits": recruits.recruits,
            "parents": recruits.parents,
        }
    )
    gaps = [
        f'"{row["phase"]}" grew by {row["realised_growth"]:.2f} a step, against λ = '
        f"{row['lambda']:.2f}, with {row['adult_entries']:+.2f} adults entering per animal"
        for _, row in table.iterrows()
        if abs(row["realised_growth"] - row["lambda"]) > 0.15 * row["realised_growth"]
    ]
    message = (
        f"The model's λ is far from the growth that was counted: {'; '.join(gaps)}. The IPM admits "
        "no adults from outside, and λ assumes a stable structure. Do not read λ as observed "
        "growth; the contributions to counted growth explain that."
    )
    if breaks:
        message += " The counted growth also takes in the breaks, which λ does not."
    return table, [Note("warning", "realised growth", message)] if gaps else []


def mass_distributions(
    census: Census, sample: Sample, model: PhaseModel, trait: Trait
) -> Diagnosis:
    """Shares by cell within a stage: as caught at the end of a phase's steps, as projected from
    the animals at their start, and in the stable distribution."""
    h, mesh, weights = census.histories, model.mesh, census.corrected(sample)
    tables, misses = [], []

    def counted(rows: np.ndarray, lag: int, number: int) -> np.ndarray:
        rows = rows[census.phase_of_slot[h.site[rows], h.step[rows] - lag] == number]
        known = rows[h.weighed[rows]]
        scale = weights[rows].sum() / weights[known].sum() if len(known) else 0.0
        return count_on_mesh(mesh, h.mass[known], weights[known]) * scale

    for number, phase in enumerate(census.phases):
        kernel = kernel_of(model, phase)
        now = np.concatenate([counted(census.now[adult], 0, number) for adult in (False, True)])
        projected = (kernel.matrix() @ now).reshape(2, -1)
        stable = kernel.stable.vector.reshape(2, -1)
        for index, stage in enumerate(("juvenile", "adult")):
            observed = counted(census.next[bool(index)], 1, number)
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
        f"Projected one step, mean mass is {far} from that observed for {'; '.join(misses)}. "
        "Look at the mass distributions before relying on contributions to adult mass."
    )
    notes = [Note("warning", "mass distribution", message)] if misses else []
    return pd.concat(tables, ignore_index=True), notes
