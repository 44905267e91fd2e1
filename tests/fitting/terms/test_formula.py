import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole.errors import InputError
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.formula import Formula, parse_formula

ALLOWED = ["stage", "phase", "mass", "mass^2", "spline(mass)", "rain mm"]


def parse(text):
    return parse_formula(text, ALLOWED, "model.formulas.survival")


@pytest.mark.parametrize("square", ["mass^2", "mass ** 2", "mass²", "I(mass^2)", "mass2"])
def test_spellings_of_the_square(square):
    assert str(parse(f"~ mass + {square}:stage")) == "mass + mass^2 + mass^2:stage"


def test_other_codings_of_one_model_are_one_formula():
    assert parse("0 + stage:phase") == parse("stage*phase")
    assert parse("s(mass):phase") == parse("mass + mass:phase + spline(mass) + spline(mass):phase")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("rainfall", 'names "rainfall"'),
        ("log(mass)", r'names "log\(mass\)"'),
        ("2:mass", 'names "2"'),
        ("`rain mm`^2", "power"),
        ("mass^3", "power"),
        ("mass^2.5", "power|read"),
        ("survival ~ mass", "left-hand"),
        ("mass + (1|session)", "random effect"),
        ("mass +* (", "cannot be read"),
        ("mass - 1", "no intercept"),
        ("mass:mass^2", "mass by mass"),
        ("spline(mass):stage:phase", "one factor"),
    ],
)
def test_refusals_name_the_setting_and_the_cause(text, problem):
    with pytest.raises(InputError, match=rf"^model\.formulas\.survival: .*({problem})"):
        parse(text)


def test_a_formula_is_never_run(tmp_path):
    target = tmp_path / "made"
    with pytest.raises(InputError):
        parse(f"I(open('{target.as_posix()}', 'w'))")
    assert not target.exists()


def test_moves_respect_marginality():
    formula = parse("stage*phase + mass + mass^2 + mass:phase")
    changes = {other.change_from(formula) for other in formula.one_term_less()}
    assert changes == {"without mass^2", "without stage:phase", "without mass:phase"}
    assert parse("phase").one_term_more(formula) == [parse("phase + stage"), parse("phase + mass")]
    assert formula.dropping_all("mass").change_from(formula) == "without any mass term"


terms = st.tuples(
    st.sets(st.sampled_from(["stage", "phase", "rain mm"])),
    st.sets(st.sampled_from(["mass", "mass^2"]), max_size=1),
).map(lambda parts: frozenset(parts[0] | parts[1]))


@given(st.lists(terms, max_size=5))
def test_any_formula_prints_as_it_parses_and_has_full_rank(chosen):
    formula = Formula.of(chosen)
    assert parse(str(formula)) == formula
    rng = np.random.default_rng(0)
    coding = Coding({"stage": ("j", "a"), "phase": ("x", "y", "z")}, {"rain mm": 0}, 30, (10, 50))
    conditions = {
        name: np.eye(n)[rng.integers(0, n, 400)] for name, n in [("stage", 2), ("phase", 3)]
    }
    design = Design(formula, coding)
    matrix = design.matrix(rng.uniform(10, 50, 400), conditions | {"rain mm": rng.random((400, 1))})
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] == len(set(design.names))


@pytest.mark.parametrize(
    ("written", "meant"),
    [("`Rain (mm)`", "rain_mm"), ("`seed mass2`", "seed_mass2"), ("`mass^2`", "mass^2")],
)
def test_a_column_may_be_named_in_backticks_as_the_file_has_it(written, meant):
    assert parse_formula(written, ["rain_mm", "seed_mass2", "mass^2"]).variables == {meant}


def test_a_column_that_begins_with_a_digit_is_found_too():
    assert parse_formula("`2 m`", ["x_2_m"]).variables == {"x_2_m"}


def test_a_vast_product_is_refused_before_it_is_expanded():
    names = [f"x{number}" for number in range(20)]
    with pytest.raises(InputError, match=r"1,048,575 terms.*with \+"):
        parse_formula("*".join(names), names)
    assert len(parse_formula("+".join(names), names).terms) == 20
    assert len(parse_formula("*".join(names[:5]), names).terms) == 31
