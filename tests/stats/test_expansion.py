"""A formula is multiplied out as formulaic would, or is refused before the work is done."""

import string

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from nrc_stats.formulas.parsing import parse_formula
from nrc_stats.formulas.terms import recipes

LETTERS = string.ascii_lowercase
MANY = [f"x{place}" for place in range(12_000)]


def joined(parts):
    operators = st.sampled_from(["+", "+", "-", ":", "*", "/", "%in%"])
    return st.one_of(
        st.builds("({} {} {})".format, parts, operators, parts),
        st.builds("{} {} {}".format, parts, operators, parts),
        st.builds("({} + {})**{}".format, parts, parts, st.integers(1, 3)),
    )


def terms_of(text):
    return [[factor.name for factor in term] for term in parse_formula(text).terms]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from("abcde"), joined, max_leaves=7), st.sampled_from(["", "0 + ", "-1 + "]))
def test_the_terms_and_their_order_are_those_of_formulaic(right, start):
    text = f"y ~ {start}{right}"
    try:
        theirs = [[factor.expr for factor in term.factors] for term in formulaic.Formula(text).rhs]
    except TypeError:  # it nests a term in nothing
        with pytest.raises(nrc.InputError, match="nests a term in nothing"):
            parse_formula(text)
        return
    assert terms_of(text) == [term for term in theirs if term != ["1"]]
    assert parse_formula(text).intercept == (not start)


@pytest.mark.parametrize("power", ["30", "9" * 5_000], ids=len)
def test_a_high_power_of_few_terms(power):
    assert terms_of(f"y ~ (a + b + c)**{power}") == terms_of("y ~ (a + b + c)**4")
    assert len(terms_of(f"y ~ (a + b + c)**{power}")) == 7


def test_a_long_sum():
    assert terms_of("y ~ " + "+".join(MANY)) == [[name] for name in MANY]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "limit"),
    [
        pytest.param(f"({' + '.join(LETTERS)})**6", "100,000 terms", id="power"),
        pytest.param(" * ".join(LETTERS[:-1]) + " + z", "100,000 terms", id="product"),
        pytest.param(":".join([f"({'+'.join(MANY[:4000])})"] * 2), "20,000,000 factors", id="two sums"),
        pytest.param("a + (" * 5_000 + "a" + ")" * 5_000, "1,000 deep", id="brackets"),
    ],
)
def test_a_refusal_states_the_limit(right, limit):
    with pytest.raises(nrc.InputError, match=limit):
        parse_formula(f"y ~ {right}")


@pytest.mark.parametrize("text", ["y ~ (a + b)**1.5", "y ~ (a + b)**c", "y ~ (a + b)**00", "(y ~ a)", "- ~ a", ". ~ a"])
def test_what_is_no_formula(text):
    with pytest.raises(nrc.InputError, match=r"cost\.formula"):
        parse_formula(text)


def test_an_interaction_of_many_categorical_factors():
    levels = dict.fromkeys(LETTERS, (0.0, 1.0))
    assert len(list(recipes([LETTERS[:13]], levels, True))) == 2**13 - 1
    with pytest.raises(nrc.InputError, match="100,000 variables"):
        list(recipes([LETTERS], levels, True))


@pytest.mark.slow
def test_far_more_coefficients_than_rows_need_a_penalty():
    random = np.random.default_rng(0)
    for site in "pq":
        pd.DataFrame(random.normal(size=(20, 11)), columns=list(LETTERS[:11])).to_csv(f"{site}.csv", index=False)
    formula = "k ~ " + " * ".join(LETTERS[:10])
    with pytest.raises(nrc.InputError, match=r"1,024 coefficients, which the 40 rows.*`gamma=`"):
        nrc.fit(formula, ["p.csv", "q.csv"])
    assert nrc.fit(formula, ["p.csv", "q.csv"], set={"cost.gamma": 1}).status == "converged"
