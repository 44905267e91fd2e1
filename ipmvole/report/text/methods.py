"""This module describes the study and its analysis in words, as they were set for this run."""

import numpy as np

from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.model import in_effect
from ipmvole.errors import notes_on
from ipmvole.fitting import Model
from ipmvole.fitting.parameters import Scalar, label
from ipmvole.ipm.life_cycle_model import rate_names
from ipmvole.messages import counted, joined, listing
from ipmvole.report.run_results import Results
from ipmvole.report.text.wording import IN_WORDS, correction

_MOST_LISTED = 6
_REFERENCES = (
    "Caswell, H. (1989). Analysis of life table response experiments I. Decomposition of effects "
    "on population growth rate. Ecological Modelling 46: 221-237.",
    "Cormack, R. M. (1989). Log-linear models for capture-recapture. Biometrics 45: 395-413.",
    "Coulson, T. & Tuljapurkar, S. (2008). The dynamics of a quantitative trait in an "
    "age-structured population living in a variable environment. The American Naturalist 172: "
    "599-612.",
    "Easterling, M. R., Ellner, S. P. & Dixon, P. M. (2000). Size-specific sensitivity: applying "
    "a new structured population model. Ecology 81: 694-708.",
    "Eilers, P. H. C. & Marx, B. D. (1996). Flexible smoothing with B-splines and penalties. "
    "Statistical Science 11: 89-121.",
    "Koons, D. N., Iles, D. T., Schaub, M. & Caswell, H. (2016). A life-history perspective on the "
    "demographic drivers of structured population dynamics in changing environments. Ecology "
    "Letters 19: 1023-1031.",
    "Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture models "
    "using mixtures. Biometrics 56: 434-442.",
    "van Benthem, Froy, Coulson, Getz, Oli & Ozgul (2017). Trait-demography relationships "
    "underlying small mammal population fluctuations. Journal of Animal Ecology.",
    "Wood, S. N. (2011). Fast stable restricted maximum likelihood and marginal likelihood "
    "estimation of semiparametric generalized linear models. Journal of the Royal Statistical "
    "Society B 73: 3-36.",
)


def study_sentence(study: Study) -> str:
    captures, sessions, settings = study.captures, study.sessions, study.settings
    one_sex = settings.columns.sex and settings.select.sex != "both"
    animals = counted(captures["id"].nunique(), settings.select.sex if one_sex else "animal")
    chosen = "; ".join(
        f"{name} {listing(codes)}"
        if len(codes) <= _MOST_LISTED
        else f"{len(codes)} values of {name}"
        for name, codes in settings.select.where.items()
    )
    length = f" of {study.step_days:.4g} days" if study.step_days else ""
    dates = sessions["date"].dropna()
    years = f", {dates.min():%B %Y} to {dates.max():%B %Y}" if len(dates) else ""
    sites = f" at {len(study.sites)} sites" if len(study.sites) > 1 else ""
    return (
        f"{counted(len(captures), 'capture')} of {animals}{f' ({chosen})' if chosen else ''}"
        f"{sites} over {counted(len(sessions), 'step')}{length}{years}."
    )


def methods(results: Results) -> list[str]:
    """Return the paragraphs of the report's methods."""
    model = results.model
    data = (
        f"The {'synthetic ' if model.synthetic else ''}data were {study_sentence(results.study)} "
        f"They were analysed with ipmvole {model.versions['ipmvole']}, following van Benthem et "
        "al. (2017). "
    )
    if results.one_phase:
        data += "All steps were of one phase."
    elif results.study.phases_derived:
        how = "smoothed at the time scale of their dominant fluctuation"
        if results.study.settings.phases.in_steps:
            how = "by deconvolution of their peaks"
        data += f"Phases were derived from the numbers caught{correction(results.study)}, {how}."
    elif (source := results.study.settings.phases.source) in ("year", "season", "site", "group"):
        data += f"Each {source} was taken as a phase."
    else:
        data += "Phases were taken as given."
    groups = [note.message for note in notes_on(model.notes, "groups")]
    return [
        " ".join([data, *_design(results.study, _joint(model)), _fitting(results), *groups]),
        f"{_analysis(results)} {_counted(results)}",
        _intervals(results),
    ]


def references(results: Results) -> list[str]:
    """Return the references that the methods cite."""
    text = " ".join(methods(results))
    return [reference for reference in _REFERENCES if reference.partition(",")[0] in text]


def _joint(model: Model) -> bool:
    return model.settings.model.recruitment == "joint"


def _design(study: Study, joint: bool) -> list[str]:
    """Say what was done about sites, effort, intervals and breaks."""
    sentences, steps = [], study.site_steps
    if len(study.sites) > 1:
        sentences.append(
            "Each site had its own trapped steps, and an animal could not be caught while its site "
            "was shut; fecundity and realised growth "
            + (
                "took in each site from its first session to its last."
                if joint
                else "compared only sites trapped at both ends of an interval."
            )
        )
    if study.effort_source:
        measure = {"column": "as recorded", "traps": "the traps set", "nights": "nights trapped"}
        sentences.append(
            f"Effort ({measure[study.effort_source]}) was an offset of the index of numbers "
            "caught, and could enter the model of recapture."
        )
    if not np.allclose(steps["interval"].dropna(), 1):
        sentences.append(
            "Rates are per step: over an interval of another length, survival and not maturing "
            "were raised to the power of that length, and growth and recruitment were scaled to "
            "match."
        )
    if not study.sessions["trapped"].all():
        sentences.append("Steps without trapping stayed in the series, with a recapture of 0.")
    if study.part_of_year:
        sentences.append(
            f"Trapping covered only {study.part_of_year}, so the rates and λ rest on that part of "
            "the year, while realised growth is per step of the whole year, breaks included."
            + " The breaks had rates of their own, from the animals that crossed them."
            * joint
        )
    return sentences


def _parts(model: Model) -> list[str]:
    parts = model.diagnostics["model_parts"]
    kept, prefix = list(parts.loc[parts["outcome"] == "kept", "part"]), "session effects on "
    varying = [part.removeprefix(prefix) for part in kept if part.startswith(prefix)]
    classes = "three" if "third class of catchability" in kept else "two"
    described = {
        "transients": "Newly caught animals could be visitors that are never seen again, and vital "
        "rates and numbers are those of residents.",
        "catchability": f"There were {classes} hidden classes of catchability (Pledger 2000).",
        "trap response": "Recapture depended on whether the animal had just been caught.",
        "immigrants": "Immigrants of both stages entered in proportion to the animals present.",
        "absence from the grid": "An animal could be off the grid for a whole session.",
        "response to the night before": "A night's recapture depended on the night before.",
    }
    sessions = (
        f"Normal random effects of session on {joined(varying)} were integrated out by "
        "Laplace's approximation, and a phase's rate is the mean over sessions."
    )
    return [*([sessions] if varying else []), *(v for k, v in described.items() if k in kept)]


def _counted(results: Results) -> str:
    growth = (
        "The change in realised growth was split by Shapley values over survival, reproduction, "
        "fecundity, adult entries and the population's structure. "
    )
    growth = growth if results.transitions else ""
    if results.robustness:
        fitted = results.robustness.variants.query("outcome == 'fitted'")["variant"]
        growth += f"That was repeated for these variants: {', '.join(fitted)}. " * (len(fitted) > 0)
    if results.shares:
        growth += (
            "Each step's departure from mean log growth was split over the rates and the "
            "population's structure, and a factor's share of the variation is the covariance of "
            "its part with growth, over the variance of growth (after Koons et al. 2016). "
        )
    return (
        f"{growth}The change in mean adult {results.subject.name} "
        "was split following Coulson & Tuljapurkar (2008). "
        + " ".join(n.message for n in notes_on(results.notes, "hindcast") if n.level == "info")
    )


def _fitting(results: Results) -> str:
    model, settings = results.model, in_effect(results.model.settings.model)
    slopes = Scalar.GROWTH_VARIANCE_SLOPE, Scalar.GROWTH_VARIANCE_TRAIT
    by_mass = any(label(slope) in model.covariance for slope in slopes)
    subject, trait = results.subject, model.trait
    maturation = ", maturation" if "M" in rate_names(model) else ""
    unseen = {
        "integrate": f"summing over the unknown {subject.plural} of animals that were missed",
        "carry": f"carrying the last {subject.name} forward while an animal was missed",
    }[settings.unseen_mass]
    hidden = bool(notes_on(results.notes, "hidden stage"))
    sentences = [
        f"Apparent survival{maturation} and recapture came from one multistate capture-recapture "
        f"likelihood, conditioned on first capture and {unseen}."
    ]
    if _joint(model):
        sentences = [
            f"Apparent survival{maturation}, recapture, the entries and abundance came from one "
            "multistate likelihood of the whole population, a Jolly-Seber model in Poisson form "
            f"(Cormack 1989), {unseen}. Recruits entered in proportion to the reproductive adults "
            "of the step before.",
            *(note.message for note in notes_on(results.notes, "simpler model", "survival")),
        ]
    if notes_on(results.notes, "nights"):
        sentences.append("The nights of a session were taken one by one, as a robust design.")
    if hidden:
        sentences.append(
            "Animals not yet seen reproductive could be of either stage, and the chance that an "
            "adult was reproductive was part of that likelihood."
        )
    regressed = "reproduction" in model.formulas and not hidden
    sentences += [
        *_parts(model),
        "Body growth was a Gaussian model with random effects of session and animal"
        + (f" and a variance that depends on {subject.name}" if by_mass else "")
        + ", and reproductive state a binomial model with a random effect of session" * regressed
        + (
            "."
            if "reproduction" in model.formulas
            else "; every adult was taken to be reproductive."
        ),
        "Variances, and the smoothness of any penalised splines (Eilers & Marx 1996), were "
        "estimated by REML (Wood 2011).",
    ]
    on_growth = (note.message for note in notes_on(results.notes, "growth"))
    sentences += [message for message in on_growth if message.startswith("Recapture depends on")]
    if not maturation and trait.adult_from is not None:
        sentences.append(f"A juvenile became adult on growing to {trait.amount(trait.adult_from)}.")
    if settings.reproduction_mean == "calibrated" and regressed:
        sentences.append(
            "The curves of reproductive state, averaged over sessions, were shifted on the logit "
            "scale to match the share of adults seen reproductive."
        )
    if _joint(model):
        sentences.append(
            f"Fecundity was all juvenile entries per reproductive adult, and recruit "
            f"{subject.name} was theirs, both as expected given the captures."
        )
    elif settings.recruitment == "balance":
        sentences.append(
            "Recruits were the juveniles estimated at each step less those expected to remain "
            f"from the step before, and recruit {subject.name} came from the same balance."
        )
    elif "recruits" in results.study.sessions:
        sentences.append("Recruits were as counted in the sessions file, corrected for recapture.")
    else:
        sentences.append(
            f"Recruits were the animals caught at {trait.between(*settings.window)}, "
            f"times {settings.window_factor * results.study.selected_share:g}, corrected for "
            "recapture."
        )
    sentences += filter(None, [subject.fecundity_remark])
    if settings.borrow_strength is True and results.transitions:
        sentences.append("Weak priors let phases with little data borrow strength from the others.")
    compared = model.selection["response"].duplicated().any()
    sentences.append(
        "Where there were several candidate models, one was chosen by AICc."
        if compared
        else "No models were compared."
    )
    if compared and settings.selection == "aicc" and settings.weak_terms == "keep":
        sentences.append("Terms of the starting models were kept, however weak.")
    return " ".join(sentences)


def _analysis(results: Results) -> str:
    model, settings, mesh = results.model, results.model.settings.model, results.model.mesh
    fate = (
        "rescaled so that no animal left" if model.eviction == "rescale" else "with losses beyond"
    )
    text = (
        "The rates of each phase made a two-stage integral projection model (Easterling et al. "
        f"2000) on {mesh.cells} cells from {mesh.lower:.3g} to "
        f"{model.trait.amount(mesh.upper, '.4g')}, {fate} that range. "
    )
    if results.annual:
        text += "λ per year was the dominant eigenvalue of the product of a year's kernels. "
    if not results.transitions:
        return f"{text}Sensitivities of λ came from its eigenvectors."
    count, subject = len(rate_names(model)), results.subject
    text += (
        f"For each {'comparison' if subject.treatments else 'transition'}, a life table response "
        f"experiment (Caswell 1989) built the {2**count} models that take each of the "
        f"{IN_WORDS[count]} functions from one phase or the other, and regressed their growth and "
        f"mean adult {subject.name} on the origin of each function. Transient "
        "responses started from the first phase's mean observed population"
        f"{', corrected for recapture' if settings.start == 'corrected' else ''}."
    )
    if results.seasons:
        text += " Season was then added to each model, and the experiment repeated by season."
    return text


def _intervals(results: Results) -> str:
    model, draws = results.model, results.draws
    if not draws:
        return "No intervals were computed."
    resampled = {"animals": "random weights on animals", "sessions": "a bootstrap of sessions"}
    rest = (
        "each with one whole population drawn given the captures, and with sessions as the "
        "replicates of fecundity"
        if _joint(model)
        else "with fecundity recomputed in each draw under "
        + resampled[model.settings.model.fecundity_bootstrap]
    )
    text = (
        f"Intervals are the 2.5th and 97.5th percentiles over {draws:,} draws (seed {model.seed}) "
        f"from the sampling distribution of the coefficients, {rest}."
    )
    if in_effect(model.settings.model).overdispersion != 1:
        text += "".join(
            f" {note.message}"
            for note in notes_on(results.notes, "overdispersion")
            if note.level == "info"
        )
    text += (
        f" For realised growth and observed {results.subject.name} they describe the population "
        "that was trapped, and so hold the errors of trapping but not demographic chance."
    )
    if results.shares:
        text += f" The shares are means over the populations of {results.shares.draws:,} draws."
    if results.hindcast.draws < draws:
        text += f" The hindcast used the first {results.hindcast.draws} draws."
    allowed = [
        note.message for note in notes_on(model.notes, "close calls") if note.level == "info"
    ]
    left_out = "any other uncertainty" if allowed else "uncertainty"
    last = f"The intervals leave out {left_out} in the phases and in the choice of models."
    return " ".join([text, *allowed, last])
