"""Properties of the tokenizer, on lines written as Fortran's edit descriptors write them."""

import random

import pytest

from rsdist.layout.lines import Line
from rsdist.simulator.outputs.fields import tokenize
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import OutputRule, Unreadable


def fixed(value, width, decimals):
    """The descriptor Fw.d: the text, and the value that it shows."""
    text = f"{value:.{decimals}f}"
    return (text.rjust(width), float(text)) if len(text) <= width else ("*" * width, None)


def scientific(value, width, decimals, letter):
    """1PEw.d or 1PDw.d, which drop the letter from an exponent of three digits."""
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    text = mantissa + (exponent if len(exponent) == 4 else letter + exponent)
    return (text.rjust(width), float(f"{mantissa}e{exponent}")) if len(text) <= width else ("*" * width, None)


def record(rng, spare):
    """Five fields of one descriptor, which is `spare` characters wider than the usual positive value."""
    decimals, letter, is_fixed = rng.randint(1, 6), rng.choice("ED"), rng.random() < 0.5
    signs = [rng.choice((-1, 1)) for _ in range(5)]
    if is_fixed:
        return [fixed(sign * 10 ** rng.uniform(-2, 2.99), decimals + 4 + spare, decimals) for sign in signs]
    powers = [rng.uniform(-1, 1) * rng.choice((9, 200)) for _ in signs]
    return [scientific(s * 10**p, decimals + 6 + spare, decimals, letter) for s, p in zip(signs, powers, strict=True)]


def field(text, number):
    try:
        return ParsedLine(OutputRule(field=number), Line(text, 1)).value()
    except Unreadable:
        return None


@pytest.mark.parametrize("spare", [1, 2])
def test_fields_parted_by_a_blank_or_a_sign_are_all_read(spare):
    rng = random.Random(spare)
    for _ in range(500):
        texts, values = zip(*record(rng, spare), strict=True)
        assert [field("".join(texts), number) for number in range(1, 6)] == list(values), texts


def test_crowded_or_overflowing_fields_are_read_rightly_or_not_at_all():
    rng = random.Random(0)
    read = 0
    for _ in range(2000):
        texts, values = zip(*record(rng, 0), strict=True)
        for number, value in enumerate(values, 1):
            found = field("".join(texts), number)
            assert found in (value, None), (texts, number)
            read += found is not None
    assert read > 3000


def test_any_text_can_be_tokenized():
    rng = random.Random(0)
    alphabet = [*"0123456789" * 2, *"..++--EeDdQ**,,;:=()#'x /%", " ", "NaN", "inf", "\0", "\udcb5", "\u0663", "²"]
    for _ in range(5000):
        text = "".join(rng.choices(alphabet, k=rng.randint(1, 14)))
        tokens = tokenize(text)
        assert all(0 <= token.start <= token.end <= len(text) for token in tokens), text
        assert all(token.value is None or token.problem is None for token in tokens), text
