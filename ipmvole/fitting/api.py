"""This module has the two ways to fit a study: as a whole, and season by season."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ipmvole.arguments import whole_number
from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.loading import with_model_settings
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.errors import InputError, IpmvoleWarning, Note
from ipmvole.fitting.assembly import build_model, mean_conditions
from ipmvole.fitting.model import Model, assemble, record_of
from ipmvole.fitting.prepared import Prepared, prepare
from ipmvole.fitting.refitting.close_calls import allowing_for_close_calls
from ipmvole.fitting.sequence import fit_all
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.fitting.terms.responses import Plan, allowed_variables
from ipmvole.messages import listing
from ipmvole.workers import count_workers, single_threaded

MAX_DRAWS = 100_000
_LEAST_SESSIONS = 2


def fit(study: Study, *, draws: int = 1000, seed: int = 1, jobs: int = 1, **settings: Any) -> Model:
    """Fit the vital rates of every phase.

    By default one likelihood takes in the whole population, caught or not. The data choose its
    parts and terms, and the model's `notes` say what they chose. Each warning among those is
    also issued as an `IpmvoleWarning`.

    Args:
        study: The captures and their phases, from `read_study`.
        draws: How many draws intervals are made from; 0 for point estimates only. Default: 1000.
        seed: The same seed gives the same numbers, with any number of `jobs`. Default: 1.
        jobs: Worker processes; -1 for every core. Default: 1.
        **settings: Any of the options below. They are the [model] section of a settings file, and
            take the place of the study's own, so a default holds only where the study has none.
            Those from `session_effects` to `borrow_strength` take "auto", True or False.

    Keyword Args:
        session_effects: Survival, maturation, recapture and fecundity vary between sessions.
            Default: "auto".
        transients: Some new animals are visitors that never return. Default: "auto".
        catchability: Two or three hidden classes of animals differ in recapture. Default: "auto".
        trap_response: Recapture differs just after a capture. Default: "auto".
        immigrants: Animals of both stages enter from outside. Default: "auto".
        nights: The nights of a session are taken one by one. "auto" does so if animals were
            recorded on several nights of a session. Default: "auto".
        hidden_stage: An animal that has not been seen reproductive may be in either stage. "auto"
            allows that if there is no stage column and no `trait.adult_from`. Default: "auto".
        season_term: Season is a term of each response that has no formula of yours.
            Default: "auto".
        borrow_strength: Phases with few data lean on the others. Default: "auto".
        young_inherit_group: The young are of their parents' group, so that groups can differ in F.
            Default: False.
        selection: "aicc" searches for the best terms. "none" fits the starting models as they
            are, and "auto" then adds nothing but immigrants. Default: "aicc".
        weak_terms: "keep" leaves the terms of the starting models in, so that intervals carry
            their uncertainty; "drop" lets the search take them out. Default: "keep".
        formulas: Your own models, as in `{"survival": "stage*phase + mass"}`, for any of survival,
            recapture, maturation, reproduction, growth, fecundity, immigration and recruit_mass.
            One formula is used as it is; from a list, the one with the lowest AICc is chosen.
            Immigration takes one only. Default: {}.
        growth_variance: "constant", or "mass" for a log residual variance that is linear in mass;
            "auto" tests the residuals. Default: "auto".
        reproduction_mean: "calibrated" makes R match the share of adults seen reproductive, and
            "averaged" does not. "auto" calibrates, unless `selection` is "none". Default: "auto".
        overdispersion: A factor of at least 1 on the sampling variances, or "estimate". "auto"
            estimates it, unless `selection` is "none". Default: "auto".
        unseen_mass: "integrate" sums over the masses that an unseen animal may have. "carry"
            keeps its last measured mass, to compare with MARK. Default: "integrate".
        mass_centre: The mass that is 0 in formulas; None for the mean mass caught. Default: None.
        recruitment: "joint" fits the whole population. The others are conditioned on first
            capture: "balance" counts as recruits the juveniles that survival does not explain, and
            "window" the animals caught within `window`. Setting `window`, `window_factor`,
            `fecundity_bootstrap` or `unseen_mass="carry"` alone means "balance". Default: "joint".
        window: The lowest and highest mass of a recruit, for the window estimator.
            Default: (15, 25).
        window_factor: A step's births for each animal in the window. Default: 3.
        fecundity_bootstrap: What the interval of fecundity resamples under "balance" or
            "window": "animals", or "sessions" within each phase. Default: "animals".
        mesh_cells: The cells of the mesh for each stage, from 10 to 1000. Default: 100.
        eviction: "rescale" keeps every animal on the mesh; "none" lets them grow off it.
            Default: "rescale".
        start: Transient dynamics start from counts that are "corrected" for recapture, or from
            "raw" ones. Default: "corrected".
        transitions: The pairs of phases to compare, such as `[("control", "fed")]`; None for the
            usual ones. Default: None.
        by_season: A whole run repeats the LTRE within each season. For the models themselves,
            call `fit_seasons`. Default: False.
        synthetic: Marks every figure and page as made from synthetic data. Default: False.

    Returns:
        The fitted model, with each phase's vital rates, the draws, diagnostics and notes.

    Raises:
        InputError: An option is unknown, or its value is not allowed.
        FitError: The data are too thin for a model. The message says what to change.

    **The search.** Growth is chosen first. In the multistate model each session variance is then
    tried, then the other parts, then the terms, and then all once more. No term is left without
    those that it contains. Classes of catchability are left out as not identified if the posterior
    SD of their distance is over three quarters of the prior's, and so is any part whose fit does
    not converge. Growth with `stage` is listed for comparison only, because the IPM has one G.

    **Thin data.** A rate is at its boundary in a group, such as a stage and phase, if the standard
    error of its logit exceeds 3 there. Such a model gives way to a sound one within 10 units of
    AICc. If there is none it is kept, with a warning and a Normal prior of SD 2.5 on the logit in
    that group alone. Seasons borrow strength as phases do. Under the balance, a thin phase's F is
    the posterior median under a lognormal prior, centred on the F of all phases together, with the
    log SD seen among the other phases and at least 1.

    **Formulas.** A numeric covariate is centred but not scaled, and a name with spaces goes in
    backticks. `caught` counts both sexes and `minimum_alive` the analysed animals; both are
    interpolated at untrapped steps. `site` and columns of words are tried only if you name them. A
    phase's IPM takes such a term at its mean on the logit, with sites weighted by their shares of
    the animals. Your own formula of recapture must name `log_effort` if it is to allow for effort.
    In `recruit_mass`, mass is that of the parents. The formula of `fecundity` says where recruits
    are to be expected, and its coefficients are listed under "recruitment"; F itself is always
    the entries that the fit finds, per reproductive adult.

    **Groups.** `group` and, where both sexes are analysed, `sex` may stand in any formula, and the
    search tries each of them in every rate. An animal whose group is unknown is summed over. In the
    formula of fecundity they say which group the young join, and they are always there.

    **Drivers.** `lag(rain, 2)` is a covariate as it was two steps before. `log_abundance` is the
    density that the model finds, so a formula with it makes the fit take twice as long. A response
    with a driver keeps its session effects unless `session_effects` is False. `effects` gives the
    slopes. In a study with breaks in trapping, `in_break` is added to your formulas of survival
    and maturation.

    **Recruit mass.** D has a mean for each phase and one variance for all. Under the balance, a
    mean that rests on no recruits, or lies outside the juvenile masses seen, gives way to the
    pooled one, and failing that to the mean at first capture. The SD is held between one mesh cell
    and the SD at first capture. Under the window, recruits are halved if one sex is taken from a
    file with both. D's mean is then regressed on each session's mean mass in the window, and its SD
    is that of the animals there.

    **Approximations.** The likelihood sums over unseen mass on 20 to 200 cells, which are at most
    1.2 of G's SD wide. Where size alone defines stage, a fit that is conditioned on first capture
    follows the stage and the size of an unseen animal separately, though the IPM ties them
    together exactly. A capture away from an animal's home site, while that was shut, shows only
    that it was alive. All sites of a step share its session effects.

    **Intervals** leave out error in the shape of the starting mass distributions. Overdispersion
    multiplies the covariance of the multistate fit, and the variance of any weights on
    animals. It does not change AICc, and cannot remove bias. If the study has `close_calls`, the
    chosen model is fitted again with their runners-up as the phases, and every second draw comes
    from that fit. The estimates, `coefficients` and `session_rates` are of the first fit alone.
    """
    if not isinstance(study, Study):
        raise InputError(f"fit takes a Study, not a {type(study).__name__}. Call read_study first.")
    if settings:
        study = replace(study, settings=with_model_settings(study.settings, settings))
    data = prepare(with_phases(study))
    if data.awaits_density:
        _check_counts(draws, seed, jobs)
        data = prepare(data.study, _fit(data, data.plans(), 0, seed, jobs).site_sessions)
    model = _fit(data, data.plans(), draws, seed, jobs)
    _warn(model.notes)
    return model


def fit_seasons(study: Study, model: Model, *, jobs: int = 1) -> dict[str, Model]:
    """Add season to each of `model`'s formulas, fit again, and give the model within each season.

    A season's model has only the phases that were trapped in it at least twice. Fecundity and the
    starting populations stay those of the whole phase, and so does D except under the window.
    A rate whose seasons the data cannot separate, such as maturation where winter has no juveniles,
    keeps its formula, with a warning. If that formula is your own, the fit stops instead.

    Args:
        study: The study that `model` was fitted to.
        model: From `fit`. Its settings, its seed and its number of draws are used again.
        jobs: Worker processes; -1 for every core. Default: 1.

    Returns:
        A model for each season, by the season's name.

    Raises:
        InputError: The model is of another study, or fewer than two seasons have captures.
    """
    if dict(study.sources) != dict(model.sources):
        raise InputError("The model was fitted to other data. Give the study that it came from.")
    data = prepare(replace(with_phases(study), settings=model.settings), model.site_sessions)
    seasons = data.coding.levels.get("season", ())
    if len(seasons) < 2:
        raise InputError(
            "An analysis by season needs captures in at least two seasons, and so dates or a "
            "season column in the sessions file. Add one, or leave model.by_season off."
        )
    plans = data.plans()
    for response, text in model.formulas.items():
        formula = parse_formula(
            text, allowed_variables(response, data.session_variables, data.recapture_by_mass)
        )
        seasonal, given = formula.adding("season"), response in plans and plans[response].given
        plans[response] = Plan((seasonal,) if given else (seasonal, formula), given=given)
    drawn = model.parameters.draws if model.parameters else None
    whole = _fit(data, plans, 0 if drawn is None else len(drawn), model.seed, jobs)
    _warn(note for note in whole.notes if note not in model.notes)
    within = {season: _within(whole, data, season) for season in seasons}
    return {season: part for season, part in within.items() if part is not None}


def _check_counts(draws: int, seed: int, jobs: int) -> tuple[int, int]:
    seed, draws = whole_number("seed", seed, least=0), whole_number("draws", draws, least=0)
    count_workers(jobs)
    if draws > MAX_DRAWS:
        raise InputError(f"draws is {draws}. Give at most {MAX_DRAWS}; 1000 is usually enough.")
    return draws, seed


def _fit(data: Prepared, plans: dict[str, Plan], draws: int, seed: int, jobs: int) -> Model:
    draws, seed = _check_counts(draws, seed, jobs)
    for label in (label for pair in data.settings.transitions or () for label in pair):
        if label not in data.study.phases:
            raise InputError(
                f'model.transitions names "{label}". The phases are {listing(data.study.phases)}.'
            )
    with single_threaded():
        model = build_model(*fit_all(data, plans, jobs), draws=draws, seed=seed, jobs=jobs)
    return allowing_for_close_calls(data.study, model, jobs)


def _within(whole: Model, data: Prepared, season: str) -> Model | None:
    record = record_of(whole)
    curves, sessions = record.curves, data.sessions
    within = sessions[data.histories.open.ravel() & (sessions["season"] == season)]
    trapped = within.drop_duplicates(["session", "phase"])["phase"]
    indicator = np.array([[float(level == season) for level in data.coding.levels["season"]]])
    phases = {
        label: replace(phase, conditions=phase.conditions | {"season": indicator})
        for label, phase in curves.phases.items()
        if (trapped == label).sum() >= _LEAST_SESSIONS
    }
    if not phases:
        return None
    message = f"These are the vital rates in {season}; the diagnostics cover all seasons."
    if set(data.coding.covariate_means).intersection(phases[next(iter(phases))].conditions):
        message += " Covariates are at their mean over the whole phase."
    if absent := [label for label in curves.phases if label not in phases]:
        message += f" Left out, as hardly or never trapped in it: {listing(absent)}."
    outdated = mean_conditions(data, curves)
    notes = [note for note in whole.notes if note not in outdated]
    transitions = tuple(pair for pair in whole.transitions or () if set(pair).issubset(phases))
    return assemble(
        replace(
            record,
            curves=replace(curves, phases=phases, periods=(), seasons=(), last=None),
            transitions=transitions or None,
            accounts=None,
            drivers=None,
            notes=(*notes, Note("info", "season", message)),
        )
    )


def _warn(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.level == "warning":
            warnings.warn(note.message, IpmvoleWarning, stacklevel=3)
