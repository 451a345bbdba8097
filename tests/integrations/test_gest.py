"""The generator, by the standard's rules and in a real libEnsemble run."""

import math
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from rsdist.integrations.gest import Generator, _sides

PLANE = {"x": [-5, 5], "y": [-5, 5]}


def vocs(**fields):
    return VOCS(**{"variables": PLANE, "objectives": {"f": "MINIMIZE"}} | fields)


def bowl(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] - 2) ** 2}


def run(generator, simulate, rounds, batch=1):
    results = []
    for _ in range(rounds):
        new = [point | simulate(point) for point in generator.suggest(batch)]
        generator.ingest(new[::-1])
        results += new
    return results


def least(results):
    return np.nanmin(np.array([each.get("f") for each in results], dtype=float))


@pytest.mark.parametrize("search", ["global", "local"])
def test_it_suggests_as_many_new_points_as_are_wanted_while_others_are_pending(search):
    generator = Generator(vocs(constants={"mesh": "fine"}), search=search, budget=4)
    batches = [generator.suggest(count) for count in (None, 0, 3, 9)]
    generator.ingest([point | bowl(point) for point in batches[2]])
    batches.append(generator.suggest(5))
    points = [point for batch in batches for point in batch]
    assert [len(batch) for batch in batches] == [1, 0, 3, 9, 5]
    assert [point["_id"] for point in points] == list(range(18))
    assert len({(point["x"], point["y"]) for point in points}) == 18
    assert all(point.keys() == {"x", "y", "mesh", "_id"} and point["mesh"] == "fine" for point in points)
    with pytest.raises(ValueError, match="num_points must be"):
        generator.suggest(-1)


def test_discrete_variables_keep_their_own_values_and_types():
    whole = ContinuousVariable(domain=[0.5, 2.5], dtype=int, default_value=2)
    problem = vocs(variables={"n": whole, "size": {8, 0.5}, "metal": {"tin", None}, "on": {True}})
    results = run(Generator(problem), lambda point: {"f": point["n"] * point["size"]}, 5, batch=2)
    seen = [repr((each["n"], each["size"], each["metal"], each["on"])) for each in results]
    assert set(seen[:8]) == {
        repr((n, size, metal, True)) for n in (1, 2) for size in (8, 0.5) for metal in ("tin", None)
    }
    assert set(seen[8:]) <= set(seen[:8]) and results[0]["n"] == 2


@pytest.mark.parametrize("objectives", [{"f": "MINIMIZE"}, {"f": "MINIMIZE", "g": "MINIMIZE"}])
def test_a_space_of_one_point_is_repeated(objectives):
    generator = Generator(vocs(variables={"n": {3}}, objectives=objectives))
    assert [each["n"] for each in run(generator, lambda point: {"f": 1, "g": 1}, 2, batch=2)] == [3] * 4


@pytest.mark.parametrize(
    ("constraint", "best"),
    [(["LESS_THAN", 1], 2), (["GREATER_THAN", 4], 0.5), (["BOUNDS", 5, 6], 2), (["BOUNDS", -math.inf, 2], 0.5)],
)
def test_it_maximizes_within_each_kind_of_constraint(constraint, best):
    problem = vocs(objectives={"g": "MAXIMIZE"}, constraints={"sum": constraint})
    results = run(Generator(problem, search="local"), lambda p: {"g": -bowl(p)["f"], "sum": p["x"] + p["y"]}, 14)
    feasible = [each["g"] for each in results if problem.constraints["sum"].check(each["sum"])]
    assert max(feasible) == pytest.approx(-best, abs=0.01)


@pytest.mark.parametrize("constraint", [["LESS_THAN", 0], ["LESS_THAN", 1], ["GREATER_THAN", 1], ["BOUNDS", 0, 1]])
def test_a_value_at_the_limit_is_judged_as_the_standard_does(constraint):
    rule = vocs(constraints={"c": constraint}).constraints["c"]
    for value in (-1, 0, 0.5, 1, 2):
        assert all(sign * (value - limit) <= 0 for sign, limit in _sides("c", rule)) == rule.check(value)


def test_two_objectives_get_their_front():
    problem = vocs(variables={"x": [0, 1], "y": [-1, 2]}, objectives={"f": "MINIMIZE", "g": "MAXIMIZE"})
    results = run(Generator(problem), lambda p: {"f": p["x"] + p["y"] ** 2, "g": p["x"] - p["y"] ** 2}, 5, batch=4)
    assert sum(abs(each["y"]) < 0.15 for each in results) >= 8


@pytest.mark.filterwarnings("ignore:a result lacks")
@pytest.mark.parametrize("failure", [{"f": math.nan}, {"f": None}, {"f": math.inf}, {}])
def test_it_goes_on_after_failures_even_at_the_start(failure):
    results = run(Generator(vocs(), search="local"), lambda point: failure if point["x"] < 0.1 else bowl(point), 18)
    assert results[0]["x"] == 0 and least(results) < 1e-3


def test_a_missing_output_is_named_once():
    with pytest.warns(UserWarning, match="lacks the output 'f'") as caught:
        run(Generator(vocs()), lambda point: {"F": 1}, 3)
    assert len(caught) == 1


def test_it_starts_from_results_that_it_never_asked_for():
    generator = Generator(vocs(variables=PLANE | {"metal": {"tin", "lead"}}), search="local")
    known = [(-4, -4, "tin"), (4, 4, "lead"), (9, 9, "tin"), (1, 2, "gold")]
    generator.ingest([{"x": x, "y": y, "metal": metal} | bowl({"x": x, "y": y}) for x, y, metal in known])
    (point,) = generator.suggest(1)
    assert math.dist((point["x"], point["y"]), (4, 4)) < 1.5


@pytest.mark.parametrize(
    "as_returned",
    [
        lambda result: {name: value for name, value in result.items() if name != "_id"},
        lambda result: {"_id": np.int64(result["_id"]), "f": result["f"]},
        lambda result: result | {"x": np.float32(result["x"]), "_id": float(result["_id"])},
    ],
)
def test_a_result_is_recognized_by_its_id_or_its_point(as_returned):
    generator = Generator(vocs(), search="local")
    for expected in run(Generator(vocs(), search="local"), bowl, 7):
        (point,) = generator.suggest(1)
        assert point | bowl(point) == expected
        generator.ingest([as_returned(expected)])


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"x": 0, "y": 0, "f": 1, "_id": 99}, "no point with the _id 99"),
        ({"x": 0, "f": 1}, "neither an _id nor the variable 'y'"),
        ({"x": 0, "y": 0, "f": "low"}, "'f' must be a number"),
    ],
)
def test_a_bad_result_is_refused_with_its_whole_batch(result, message):
    generator = Generator(vocs(), search="local")
    with pytest.raises(ValueError, match=message):
        generator.ingest([{"x": 3, "y": 3, "f": 0}, result])
    assert generator.suggest(2) == Generator(vocs(), search="local").suggest(2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"objectives": {"f": "EXPLORE"}}, "objective 'f': rsdist cannot EXPLORE"),
        ({"objectives": {}}, "at least one variable and one objective"),
        ({"objectives": dict.fromkeys("abcde", "MINIMIZE")}, "objectives must be at most 4"),
        ({"variables": {"t": "CONTEXTUAL"}}, "variable 't': rsdist takes no contextual"),
        ({"variables": {"x": [0, math.inf]}}, "variable 'x': rsdist needs finite bounds"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "'x' has the dtype of an array"),
    ],
)
def test_a_problem_that_it_cannot_take_is_refused(fields, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Generator(vocs(**fields))


def test_a_pickled_generator_goes_on_alike():
    generator = Generator(vocs())
    run(generator, bowl, 2, batch=3)
    generator.suggest(2)
    assert pickle.loads(pickle.dumps(generator)).suggest(2) == generator.suggest(2)


ENSEMBLE = """
import numpy as np
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from rsdist.integrations.gest import Generator

def simulate(point):
    f = (point["x"] - point["centre"]) ** 2 + (point["y"] - 2) ** 2 + (point["metal"] != "tin")
    return {"f": np.nan if point["x"] < -3 else f, "sum": point["x"] + point["y"]}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"x": [-5, 5], "y": [-5, 5], "metal": {"tin", "lead"}},
        constants={"centre": 1.0},
        objectives={"f": "MINIMIZE"},
        constraints={"sum": ["LESS_THAN", 1]},
    )
    history, _, flag = Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=3, gen_on_manager=True, disable_resource_manager=True),
        gen_specs=GenSpecs(generator=Generator(vocs, budget=60), vocs=vocs, initial_batch_size=3),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": True}),
        exit_criteria=ExitCriteria(sim_max=60),
    ).run()
    ended = history[history["sim_ended"]]
    print(flag, len(set(ended["_id"])), np.nanmin(ended["f"][ended["sum"] < 1]))
"""


@pytest.mark.slow
def test_libensemble_finds_a_constrained_minimum_with_results_as_they_come(tmp_path):
    (tmp_path / "ensemble.py").write_text(ENSEMBLE)
    result = subprocess.run([sys.executable, "ensemble.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert [float(each) for each in result.stdout.split()] == [0, 60, pytest.approx(2, abs=0.05)]
