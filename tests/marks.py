"""For keeping the default run short."""

import pytest


def slow_after(quick, cases):
    """Cases for `parametrize`, of which only the first `quick` are in the default run. A tuple is several arguments."""
    cases = list(cases)
    arguments = [case if isinstance(case, tuple) else (case,) for case in cases[quick:]]
    return [*cases[:quick], *(pytest.param(*each, marks=pytest.mark.slow) for each in arguments)]
