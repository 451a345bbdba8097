import numpy as np
import pytest

from rsdist.problem.judgement import Judgement, Ranking
from rsdist.problem.kinds import Parameter
from rsdist.problem.parameters import Encoding
from rsdist.simulator.inputs.formats import WritableValues


def judged(objective, excess=0.0, allowed=True):
    return Judgement(objectives=(objective,), constraints=np.array([excess]), allowed=allowed)


@pytest.mark.parametrize(("higher_is_better", "good", "bad"), [(False, 1, 2), (True, 2, 1)])
def test_feasibility_ranks_before_the_objective(higher_is_better, good, bad):
    ranking = Ranking((higher_is_better,))
    violating = [judged(bad, 0.1), judged(good, 0.2), judged(good, 0.01, allowed=False)]
    in_order = [judged(good), judged(bad), *violating, Judgement(failure="exit code 1")]
    ranks = list(map(ranking.rank, in_order))
    assert ranks == sorted(set(ranks))
    assert [ranking.reaches(each, good) for each in in_order] == [True] + [False] * 5


def test_values_go_to_the_vector_and_back_by_name():
    encoding = Encoding((Parameter("b", 1, 0, 2, grid=WritableValues((".1f",))), Parameter("a", 3, scale="log")))
    assert encoding.encode({"a": 4.0, "b": 1.26}) == (1.26, 4.0)
    assert encoding.decode(encoding.round([1.26, 4.123])) == {"b": 1.3, "a": 4.123}
    points = [{"a": 4, "b": 2}, {"a": 4, "b": 2.1}, {"a": 0, "b": 2}, {"a": 4}]
    assert list(map(encoding.allows, points)) == [True, False, False, False]
