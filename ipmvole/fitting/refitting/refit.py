"""This module fits a model again to other data, or with a part taken out."""

from dataclasses import replace
from functools import partial
from typing import Any

from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.loading import with_model_settings
from ipmvole.data_schema.settings.model import Formulas
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.fitting.assembly import build_model
from ipmvole.fitting.model import Model, record_of
from ipmvole.fitting.prepared import Prepared, prepare
from ipmvole.fitting.refitting.start import structure_from
from ipmvole.fitting.sequence import fit_all
from ipmvole.fitting.terms.formula import Formula, parse_formula
from ipmvole.fitting.terms.responses import Plan, allowed_variables
from ipmvole.workers import single_threaded


def refit(study: Study, model: Model, *, draws: int = 0, jobs: int = 1, **settings: Any) -> Model:
    """Return `model`'s formulas and parts, fitted to `study`.

    The search for terms and parts is not repeated. A term or a part that the new settings or the
    new data do not allow is left out.

    Args:
        study: The study that `model` was fitted to, a piece of it, or the same with other phases.
        draws, jobs: As in `fit`, but there are no draws by default.
        settings: Options of `fit`, which take the place of those that `model` was fitted with.

    Raises:
        FitError: The data are too thin for the model, or its fit did not converge.
        InputError: The model depends on density, which a conditional fit cannot give.
    """
    # The chosen formulas come in through the plans, but immigration has no plan.
    given, joint = model.settings.model.formulas, settings.get("recruitment", "joint") == "joint"
    kept = Formulas(immigration=given.immigration if joint else None)
    earlier = replace(model.settings.model, formulas=kept)
    if not has_hidden_stage(model):
        earlier = replace(earlier, hidden_stage=False)
    changed = with_model_settings(replace(study.settings, model=earlier), settings)
    data = prepare(with_phases(replace(study, settings=changed)), model.site_sessions, given)
    assert model.parameters is not None
    from_fitted_values = partial(structure_from, model.parameters.estimate)
    with single_threaded():
        fits = fit_all(data, _plans(data, model), jobs, from_fitted_values)
        return build_model(*fits, draws=draws, seed=model.seed, jobs=jobs)


def has_hidden_stage(model: Model) -> bool:
    """Say whether a model was fitted with a hidden stage.

    Only then is reproduction in the likelihood, and so among the parts that were tried.
    """
    parts = model.diagnostics.get("model_parts")
    return parts is not None and "session effects on reproduction" in set(parts["part"])


def _plans(data: Prepared, model: Model) -> dict[str, Plan]:
    """Each response keeps its chosen formula, without the variables that it may no longer have."""
    coding = record_of(model).curves.coding
    earlier = [*coding.levels, *coding.covariate_means]
    plans = {}
    for response, plan in data.plans().items():
        formula = plan.candidates[0]
        if response in model.formulas:
            known = allowed_variables(response, earlier, by_mass=True)
            formula = parse_formula(model.formulas[response], known)
            allowed = allowed_variables(response, data.session_variables, data.recapture_by_mass)
            formula = Formula.of(term for term in formula.terms if term.issubset(allowed))
        plans[response] = Plan((formula,))
    return plans
