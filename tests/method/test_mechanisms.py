"""The ablation benchmark turns mechanisms off by name, so a rename must not leave it measuring nothing."""

from inspect import signature

import pytest

from tests.method.mechanisms import MECHANISMS, original_of, patched
from tests.method.solving import solve


@pytest.mark.parametrize("name", MECHANISMS)
def test_every_switch_names_something_real_and_takes_its_arguments(name):
    for target, replacement in MECHANISMS[name].switches.items():
        original = original_of(target)
        assert callable(original) == callable(replacement)
        if callable(original):
            signature(replacement).bind(*signature(original).parameters)


def test_a_switch_changes_the_search_only_while_it_is_set():
    def runs():
        return len(solve(lambda x: 3.0, [0, 0]).points)

    before = runs()
    with patched(MECHANISMS["widening on a plateau"].switches):
        assert runs() < before
    assert runs() == before
