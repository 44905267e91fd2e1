"""This module works out abundance through time, beside the catch and the number known alive."""

from dataclasses import dataclass

from ipmvole.errors import UNSOUND, InputError, notes_on
from ipmvole.fitting import Model
from ipmvole.perturbation.analysis import Analysis, raise_warnings
from ipmvole.perturbation.request import available_draws
from ipmvole.perturbation.subject import Subject


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Abundance(Analysis):
    """This holds the estimated number of residents at each step.

    Attributes:
        table: `session`, `date`, `trapped`, `caught`, `minimum_alive`, `estimate`, `low`, `high`.
    """


def abundance(model: Model) -> Abundance:
    """Estimate the number of residents at every step, and set it beside what was caught.

    All the columns are of the animals analysed, so mostly of one sex and of those large enough to
    tag, at all sites together. Steps without trapping have an estimate too, unless the fit was
    conditioned on first capture. Before a site's first session and after its last, the total takes
    it at its usual share of the animals.

    The estimate is never below the number of animals that were caught in two or more sessions which
    span the step. It leaves out visitors, which `caught` and `minimum_alive` cannot tell from
    residents, so it can lie below those where the model has visitors.

    Args:
        model: what `fit` or `load_model` returns.

    Returns:
        An `Analysis` whose `table` has `session`, `date`, `trapped`, the tagged animals `caught`,
        the `minimum_alive` (caught then, or both before and after), and the `estimate` with its 95%
        interval from `low` to `high`.

    Raises:
        InputError: The model was saved by version 0.1 or 0.2, which did not keep the catch.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"abundance takes a fitted model, not a {type(model).__name__}. Give what ipmvole.fit "
            "or ipmvole.load_model returns."
        )
    slots, rates = model.site_sessions, model.session_rates
    if slots is None or rates is None or model.sessions is None or "caught" not in slots:
        raise InputError(
            "This model was saved in format 1 or 2, without the catch of the animals analysed. Fit "
            "again with ipmvole.fit or `ipmvole run`."
        )
    seen = slots.groupby("session", as_index=False)[["caught", "minimum_alive"]].sum()
    found = rates.loc[rates["quantity"] == "abundance", ["session", "estimate", "low", "high"]]
    table = model.sessions[["session", "date", "trapped"]].merge(seen, on="session")
    return Abundance(
        title="Abundance",
        table=table.merge(found, on="session", how="left"),
        notes=raise_warnings(notes_on(model.notes, UNSOUND)),
        draws=available_draws(model),
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )
