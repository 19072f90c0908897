"""Random formulas, against designs that are built here with no parser and no contrasts."""

import random
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytest
from designs import only, predicted, table

import dprob_mcmc as dp

FITTED = 400
ROWS = table(FITTED + 10)
x, z, t, f, g, h, y = (ROWS[name].to_numpy() for name in "xztfghy")


def indicators(values):
    return [1.0 * (values == level) for level in np.unique(values)]


def centred(values):
    return values - values[:FITTED].mean()


def truncated_powers(values, knots, degree):
    """Splines that are zero at the least fitted value, as R's are."""
    shifted = [(values - values[:FITTED].min()) ** power for power in range(1, degree + 1)]
    return shifted + [np.maximum(values - knot, 0) ** degree for knot in knots]


def natural(values, knots):
    knots = [values[:FITTED].min(), *knots, values[:FITTED].max()]
    cubes = [np.maximum(values - knot, 0) ** 3 for knot in knots]
    slopes = [(cubes[i] - cubes[-1]) / (knots[-1] - knots[i]) for i in range(len(knots) - 1)]
    return [centred(values)] + [centred(slope - slopes[-1]) for slope in slopes[:-1]]


PARTS = {
    "x": [x],
    "log(z)": [np.log(z)],
    "f": indicators(f),
    "g": indicators(g),
    "h": indicators(h),
    "I(t > 0)": indicators(t > 0),
    "I(center(t) * center(t))": [centred(t) ** 2],
    "poly(t, 2)": [centred(t), centred(t**2)],
    "bs(z, knots=c(7, 4), degree=1)": truncated_powers(z, [4, 7], 1),
    "bs(log(x), df=3, degree=2)": truncated_powers(np.log(x), [np.median(np.log(x[:FITTED]))], 2),
    "cr(z, knots=5)": natural(z, [5]),
}
PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4}


class Piece(NamedTuple):
    text: str
    terms: set
    precedence: int = 9


def products(left, right):
    return {one | other for one in left for other in right}


def random_piece(rng, parts):
    """Terms over `parts`, written with only the brackets that R's precedence needs."""
    if len(parts) == 1:
        return Piece(parts[0], {frozenset(parts)})
    cut, operator = rng.randrange(1, len(parts)), rng.choice(["+", "+", *PRECEDENCE])
    left, right = random_piece(rng, parts[:cut]), random_piece(rng, parts[cut:])
    if operator == "-" and not left.terms - right.terms:
        operator = "+"
    terms = {
        "+": left.terms | right.terms,
        "-": left.terms - right.terms,
        "*": left.terms | right.terms | products(left.terms, right.terms),
        "/": left.terms | products([frozenset().union(*left.terms)], right.terms),
        "%in%": products(left.terms, [frozenset().union(*right.terms)]),
        ":": products(left.terms, right.terms),
    }[operator]
    own = PRECEDENCE[operator]
    one = left.text if left.precedence >= own else f"({left.text})"
    other = right.text if right.precedence > own else f"({right.text})"
    if len(terms) > 1 and rng.random() < 0.15:
        return Piece(f"({one} {operator} {other})^2", products(terms, terms))
    return Piece(f"{one} {operator} {other}", terms, own)


def full_design(terms, intercept):
    """A factor has every level in every term, so the columns are redundant but span the model."""
    columns = [np.ones(len(ROWS))] * intercept
    for term in sorted(map(sorted, terms)):
        columns += reduce(lambda a, b: [u * v for u in a for v in b], map(PARTS.get, term))
    design = np.column_stack(columns)
    lengths = np.linalg.norm(design, axis=0)
    return design[:, lengths > 0] / lengths[lengths > 0]


@pytest.mark.parametrize("seed", range(3))
def test_random_terms_span_the_independent_design(seed):
    rng, refusals = random.Random(seed), []
    for _ in range(25):
        piece = random_piece(rng, rng.choices(list(PARTS), k=rng.randint(2, 4)))
        intercept = rng.random() < 0.7
        formula = f"y ~ {piece.text}" + ("" if intercept else " - 1")
        try:
            built = only(formula, ROWS[:FITTED])
        except dp.InputError as error:
            refusals.append(str(error))
            continue
        assert len(built.formula.terms) == len(piece.terms), formula
        design = full_design(piece.terms, intercept)
        coefficients, _, rank, _ = np.linalg.lstsq(design[:FITTED], y[:FITTED], rcond=1e-11)
        assert len(built.candidates.fit(0).shrinkage) == rank, formula
        for rows in (slice(FITTED), slice(FITTED, None)):
            np.testing.assert_allclose(
                predicted(built, ROWS[rows]), design[rows] @ coefficients, 1e-5, 1e-5, True, formula
            )
    assert len(refusals) <= 3 and all("is ambiguous" in message for message in refusals)


def random_arithmetic(rng, depth):
    """Text and its values. Every operation is defined for all numbers."""
    if not depth:
        return rng.choice([("x", x), ("z", z), ("t", t), ("h", 1.0 * h)])
    (one, a), (other, b) = (random_arithmetic(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            (f"({one} - {other} - 1)", a - b - 1),
            (f"(2 + {one} * {other})", 2 + a * b),
            (f"({one} / 2 / (1 + abs({other})))", a / (2 + 2 * np.abs(b))),
            (f"(-{one}^2)", -(a * a)),
            (f"({one} > {other} + 0.123)", 1.0 * (a > b + 0.123)),
            (f"maximum({one}, {other})", np.where(a > b, a, b)),
            (f"center({one})", centred(a)),
            (f"scale({one} + x / pi)", centred(c := a + x / np.pi) / c[:FITTED].std(ddof=1)),
        ]
    )


def test_random_arithmetic_on_both_sides():
    rng = random.Random(0)
    for _ in range(40):
        (left, offset), (right, column) = (random_arithmetic(rng, 3) for _ in range(2))
        formula, column = f"y - {left} ~ I({right} + sin(z))", column + np.sin(z)
        line = np.polyfit(column[:FITTED], (y - offset)[:FITTED], 1)
        found = predicted(only(formula, ROWS[:FITTED]), ROWS[FITTED:])
        np.testing.assert_allclose(found, np.polyval(line, column[FITTED:]), 1e-8, err_msg=formula)


def test_random_text_is_read_or_refused_in_our_own_words():
    words = r"""x z f h y . + - * / : ^ ( ) ( ) [ ] { } , = ~ | & ! > == %in% %% 0 1 2 1e400 .5 1j T
    pi None I( C( log( poly( bs( cr( scale( c( df= knots= raw= ` \ $ @ ; # lambda if é ²""".split()
    rng, data, messages = random.Random(0), ROWS[:40], []
    for _ in range(1000):
        start, end = rng.choice([("y ~ ", ""), ("y ~ I(x ", ")"), ("y ~ cr(x, ", ")"), ("", "~ x")])
        try:
            only(start + " ".join(rng.choices(words, k=rng.randint(1, 4))) + end, data)
        except dp.InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 1000
    assert not [text for text in messages if "_column_" in text or "Error" in text]
