import itertools
import math
import random
import re
import sys

import pytest

from rsdist.simulator.inputs.formats import WritableValues, is_format, write

SPECS = ["", ".2f", ".0f", "d", ".3e", ".10E", ".4g", "+12.5f", "<10.1f", "010.3f", "=+9.2f"]


def samples(count):
    rng = random.Random(0)
    return [rng.choice((-1, 1)) * 10 ** rng.uniform(-1, 1) ** 3 * 10 ** rng.randint(-6, 6) for _ in range(count)]


def test_default_is_a_real_of_at_most_18_characters_that_rounds_once():
    rng = random.Random(0)
    wide = [rng.uniform(-1, 1) * 10.0 ** rng.randint(-300, 300) for _ in range(1000)]
    for value in [*wide, *samples(1000), 0.0, -1e15, 1e16, 5e-324, sys.float_info.max]:
        text = write(value, "")
        assert len(text) <= 18
        assert "." in text
        assert float(text) == pytest.approx(value, rel=1e-9, abs=0)
        assert write(float(text), "") == text


@pytest.mark.parametrize(("value", "text"), [(2, "2.0"), (1e-13, "1.0e-13"), (-0.0, "0.0"), (0.1, "0.1")])
def test_default_is_as_short_as_it_can_be(value, text):
    assert write(value, "") == text


@pytest.mark.parametrize("specs", list(itertools.combinations(SPECS, 2)), ids=" and ".join)
def test_every_format_writes_the_rounded_value_exactly(specs):
    grid = WritableValues(specs)
    for value in [*samples(60), 9.995, 99.96, 0.5, 0.0049]:
        rounded = grid.round(value)
        assert {float(write(rounded, spec).replace(" ", "")) for spec in specs} == {rounded}
        assert grid.round(rounded) == rounded


@pytest.mark.parametrize(
    ("spec", "bound", "direction", "expected"),
    [
        (".2f", 0.123, 1, 0.13),
        (".2f", 0.127, -1, 0.12),
        (".2f", 0.127, 1, 0.13),
        (".2f", 0.1, 1, 0.1),
        (".3f", 1e-17, 1, 0.001),
        (".1e", 9.94, 1, 10),
        (".1e", 9.96, -1, 9.9),
        (".1e", -9.96, 1, -9.9),
        ("d", -0.4, -1, -1),
        ("d", -math.inf, 1, -math.inf),
    ],
)
def test_bound_moves_inward_to_the_nearest_value(spec, bound, direction, expected):
    assert WritableValues((spec,)).inward(bound, direction) == expected


@pytest.mark.parametrize(
    "spec", [",.2f", ".1%", "x", "s", "n", "*>9.2f", "0<9.2f", ".2d", "9999999f", "F10.3", "fit3", "fit"]
)
def test_format_that_writes_no_plain_number_is_refused(spec):
    assert not is_format(spec)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "      0."),
        (1.5, "     1.5"),
        (-1234567.8, "-1.235E6"),
        (1234567.8, "1234568."),
        (0.00123456789, ".0012346"),
        (7e10, "   7.E10"),
        (2.0684e11, "206.84+9"),
        (-1.234e-5, "-1.234-5"),
        (1.23456e-10, ".12346-9"),
        (9999999.9, "    1.E7"),
    ],
)
def test_fit8(value, text):
    assert write(value, "fit8") == text


@pytest.mark.parametrize("width", [7, 8, 10, 16, 24])
def test_fit_fills_its_columns_and_no_standard_format_is_closer(width):
    rng, grid = random.Random(width), WritableValues((f"fit{width}",))
    for _ in range(300):
        value = rng.uniform(-10, 10) * 10.0 ** rng.choice([rng.randint(-12, 12), rng.randint(-300, 300)])
        text, rounded = write(value, f"fit{width}"), grid.round(value)
        assert len(text) == width and re.fullmatch(r" *-?(\d+\.\d*|\.\d+)(E-?\d+|[-+]\d+)?", text)
        assert float(re.sub(r"(?<=[\d.])(?=[-+])", "E", text)) == rounded == grid.round(rounded)
        rivals = [f"{value:#.{digits}{kind}}" for digits in range(width) for kind in "ef"]
        assert all(abs(rounded - value) <= abs(float(each) - value) for each in rivals if len(each) <= width)
