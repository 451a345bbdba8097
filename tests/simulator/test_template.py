import random

import pytest

from rsdist.simulator.inputs.files import TemplateFile
from rsdist.simulator.inputs.template import Placeholder


def read(inside, line, is_closed):
    name, _, spec = inside.partition(":")
    return Placeholder("x", spec.strip(), line) if is_closed and name.strip() == "x" else None


def filled(content):
    return TemplateFile.parse("deck", content, read).fill(lambda each: f"<{each.name}|{each.spec}>")


def test_every_byte_outside_the_placeholders_is_kept():
    rng = random.Random(0)
    for _ in range(300):
        before, after = (rng.randbytes(rng.randint(0, 40)).replace(b"{", b"") for _ in range(2))
        assert filled(before + b"{{ x }}" + after) == before + b"<x|>" + after


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-8"])
def test_value_is_written_in_the_encoding_of_the_file(encoding):
    assert filled("\ufeffé\r\n{{x:.2f}}\r".encode(encoding)) == "\ufeffé\r\n<x|.2f>\r".encode(encoding)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"{{1, 2}, {3, 4}}", b"{{1, 2}, {3, 4}}"),
        (b"R1 {{{ x }}*2}", b"R1 {<x|>*2}"),
        (b"{{{x}}}", b"{<x|>}"),
        (b'{{ "{{" }} x }}', b"{{ x }}"),
        (b"{{\tx :10.3e }}{{ x }}", b"<x|10.3e><x|>"),
        (b"${x} %s {x}", b"${x} %s {x}"),
    ],
)
def test_braces(content, expected):
    assert filled(content) == expected
