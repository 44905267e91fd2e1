"""Read the predictors of a statsmodels fit, and build its design matrix for new values."""

import ast
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.regressions.fit import Columns, Result, Variable

_ROWS_TRIED = 5
Namespace = Mapping[str, object]
"""A namespace holds the names in the user's code, among them any function that a formula calls.

patsy remembers these with a fitted model. formulaic does not, and has to be given them again.
"""


class Design(NamedTuple):
    """A design holds the fields of `Fit` that have these names."""

    encode: Callable[[Columns], Array]
    variables: Mapping[str, Variable]
    linear: frozenset[str]
    columns: tuple[str | None, ...] = ()
    unnamed: bool = False


def formula_of(model: Result) -> object:
    """Return the formula that a model was made from, or None for a model of arrays."""
    return getattr(model, "formula", None) or getattr(model.data, "formula", None)


def rows_fitted(model: Result) -> pd.DataFrame:
    """Return the table that a formula was fitted to, without the rows that it dropped."""
    frame, labels = pd.DataFrame(model.data.frame), model.data.row_labels
    # Where labels repeat, they do not tell which rows the fit dropped. Missing values then do.
    if frame.index.is_unique and labels is not None:
        return frame.loc[frame.index.intersection(labels, sort=False)]
    return frame


def design_of(model: Result, label: str, namespace: Namespace) -> Design:
    """Describe the predictors of a statsmodels model, and how to encode new values of them."""
    if formula_of(model) is None:
        return _of_array(model)
    data, frame = model.data, rows_fitted(model)
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    factors = _factors(spec)
    used = {code: [name for name in frame if name in _names(code)] for code in factors}
    names = list(dict.fromkeys(name for listed in used.values() for name in listed))
    outcomes = [name for name in frame if name in _names(label.split("~")[0])]
    frame = frame.dropna(subset=[*names, *outcomes])
    variables = {}
    for name in names:
        column = frame[name]
        only_levels = all(factors[code] for code in factors if name in used[code])
        as_category = only_levels and any(_is_category_of(code, name) for code in factors)
        if column.dtype.kind in "iuf" and not as_category:
            variables[name] = Variable(float(column.min()), float(column.max()))
        else:
            variables[name] = Variable(levels=tuple(column.drop_duplicates()))
    linear = frozenset(
        name
        for name, variable in variables.items()
        if variable.levels is None and all(code == name for code in used if name in used[code])
    )
    kinds = {name: frame[name].dtype for name, seen in variables.items() if seen.levels}
    encode = _encoder(spec, kinds, list(model.exog_names)[: model.exog.shape[1]], namespace)
    _check_repeatable(encode, frame[names], np.asarray(model.exog), label)
    return Design(encode, variables, linear)


def _factors(spec: Result) -> dict[str, bool]:
    """Return the code of each factor of a design, and whether it is a category."""
    if hasattr(spec, "factor_infos"):
        return {f.name(): info.type == "categorical" for f, info in spec.factor_infos.items()}
    return {code: kind.value == "categorical" for code, (kind, _) in spec.encoder_state.items()}


def _names(code: str) -> set[str]:
    """Return whatever may name a column, as `size` does in `np.log(size)`, `Q("size")` and
    backticks.
    """
    found = {code.strip(), *code.split("`")[1::2]}
    try:
        tree = ast.parse("0".join(code.strip().split("`")[::2]), mode="eval")
    except SyntaxError:
        return found
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {call.func for call in calls}
    found |= {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
    quoted = [one for call in calls if ast.unparse(call.func) == "Q" for one in call.args]
    return found | {str(one.value) for one in quoted if isinstance(one, ast.Constant)}


def _is_category_of(code: str, name: str) -> bool:
    return code == name or code.startswith((f"C({name})", f"C({name},"))


def _encoder(
    spec: Result, kinds: Mapping[str, Result], names: list[str], namespace: Namespace
) -> Callable[[Columns], Array]:
    context = {} if hasattr(spec, "factor_infos") else {"np": np, **namespace}

    def encode(columns: Columns) -> Array:
        frame = pd.DataFrame(dict(columns), index=None if columns else [0]).astype(dict(kinds))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic only warns of a level that it does not know.
            warnings.filterwarnings("error", message=".*categories outside")
            if hasattr(spec, "factor_infos"):
                import patsy

                keep = patsy.NAAction(NA_types=[])
                (matrix,) = patsy.build_design_matrices([spec], frame, NA_action=keep)
            else:
                matrix = spec.get_model_matrix(frame, na_action="ignore", context=context)
        if len(matrix) != len(frame):
            raise ValueError("some values fall in none of its categories")
        return np.asarray(matrix, dtype=float)[:, [list(spec.column_names).index(n) for n in names]]

    return encode


def _check_repeatable(
    encode: Callable[[Columns], Array], frame: pd.DataFrame, exog: Array, label: str
) -> None:
    """Refuse a formula whose terms for one row depend on the other rows, as `size.max()` does.

    Such a term would be computed from the mesh. Each row that is tried must give the same terms
    alone as among the others, and those must be a row of the fit's own design matrix.
    """
    remedy = (
        "Put each predictor in a column of the table, write the numbers of size.mean() and the "
        "like into the formula, and leave the table as it was when the model was fitted."
    )
    if frame.columns.empty:
        if np.ptp(exog, axis=0).any():
            raise InputError(f'The regression "{label}" uses no column of its table. {remedy}')
        return
    numbers = frame.select_dtypes("number").to_numpy(float)
    spaced = np.linspace(0, len(frame) - 1, _ROWS_TRIED, dtype=int)
    rows = np.unique([*spaced, *numbers.argmin(axis=0), *numbers.argmax(axis=0)]).tolist()

    def terms(chosen: list[int]) -> Array:
        return encode({str(name): frame[name].to_numpy()[chosen] for name in frame})

    try:
        together, alone = terms(rows), np.vstack([terms([row]) for row in rows])
    except Exception as error:  # A formula runs the user's code.
        raise InputError(
            f'The regression "{label}" cannot be evaluated for new data '
            f"({str(error).splitlines()[0]}). {remedy}"
        ) from error
    matches = [np.isclose(exog, one, rtol=1e-6, atol=1e-9).all(axis=1).any() for one in alone]
    # Rows may have been left out by `subset`, where their labels do not show it.
    fitted = all(matches) or (len(frame) != len(exog) and any(matches))
    if not (fitted and np.allclose(together, alone, rtol=1e-6, atol=1e-9, equal_nan=True)):
        raise InputError(
            f'The regression "{label}" gives other predictors for a single row than it was '
            f"fitted to. {remedy}"
        )


def _of_array(model: Result) -> Design:
    exog = np.asarray(model.exog, dtype=float)
    names = [str(name) for name in model.exog_names][: exog.shape[1]]
    constant = np.ptp(exog, axis=0) == 0
    first = exog[0].copy()
    variables = {
        name: Variable(float(column.min()), float(column.max()))
        for name, column, same in zip(names, exog.T, constant, strict=True)
        if not same
    }

    def encode(columns: Columns) -> Array:
        parts = [columns.get(name, value) for name, value in zip(names, first, strict=True)]
        return np.column_stack(np.broadcast_arrays(*parts)).astype(float)

    unnamed = not isinstance(model.data.orig_exog, pd.DataFrame | pd.Series)
    order = tuple(name if name in variables else None for name in names)
    return Design(encode, variables, frozenset(), order, unnamed)
