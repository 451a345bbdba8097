"""What the runs say about the other values of each discrete parameter, by which there is no derivative."""

from collections import defaultdict

from rsdist.analysis.results import Alternative
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.problem.judgement import Ranking


def compare_values(
    evaluations: Evaluations, centre: ParameterValues, index: int = 0
) -> dict[str, tuple[Alternative, ...]]:
    """Compare, by the objective of this index, every choice; of ordered values, `centre`'s and its neighbours."""
    problem, ranking = evaluations.problem, evaluations.problem.ranking.by(index)
    free = [each for each in problem.encoding.discrete if not (each.fixed or each.has_derivative)]
    runs = [each for each in evaluations.by_number.values() if free and problem.encoding.allows(each.run.parameters)]
    compared = {}
    for parameter in free:
        by_value: dict[ParameterValue, list[Evaluation]] = defaultdict(list)
        # One run with a neighbouring value and all else different would say nothing about that value.
        held = [each.name for each in free if each is not parameter and parameter.is_ordered]
        for each in (each for each in runs if all(each.run.parameters[name] == centre[name] for name in held)):
            by_value[each.run.parameters[parameter.name]].append(each)
        values = map(parameter.decode, parameter.around(parameter.encode(centre[parameter.name])))
        compared[parameter.name] = tuple(_alternative(value, by_value[value], ranking, index) for value in values)
    return compared


def _alternative(value: ParameterValue, runs: list[Evaluation], ranking: Ranking, index: int) -> Alternative:
    feasible = [each for each in runs if each.feasible]
    best = min(feasible, key=lambda each: (ranking.cost(each.objectives[index]), each.run.number), default=None)
    return Alternative(
        value,
        runs=len(runs),
        failed=sum(each.failure is not None for each in runs),
        feasible=len(feasible),
        objective=best.objectives[index] if best else None,
        run=best.run.number if best else None,
    )
