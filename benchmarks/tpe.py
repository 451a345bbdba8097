"""Optuna's TPE with its defaults, as a peer on problems in a box."""

import numpy as np


def tpe_points(problem, evaluate, start, runs, seed):
    """`runs` points, one after another. `evaluate` gives the objectives and the constraints at a point."""
    import optuna

    def distribution(variable):
        if variable.kind == "choice":
            return optuna.distributions.CategoricalDistribution(variable.values)
        if variable.kind == "real":
            return optuna.distributions.FloatDistribution(variable.low, variable.high)
        ends = (0, len(variable.values) - 1) if variable.values else (int(variable.low), int(variable.high))
        return optuna.distributions.IntDistribution(*ends)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    variables = {str(index): variable for index, variable in enumerate(problem.variables)}
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * np.size(evaluate(start)[0]))
    study.enqueue_trial(
        {
            name: variable.values.index(value) if variable.values else value
            for (name, variable), value in zip(variables.items(), start.tolist(), strict=True)
        }
    )
    for _ in range(runs):
        trial = study.ask({name: distribution(variable) for name, variable in variables.items()})
        chosen = [(variable, trial.params[name]) for name, variable in variables.items()]
        x = np.array([variable.values[value] if variable.values else value for variable, value in chosen], dtype=float)
        objectives, constraints = (np.nan_to_num(np.atleast_1d(each), nan=1e100).tolist() for each in evaluate(x))
        for index, value in enumerate(constraints):
            trial.set_constraint(str(index), value)
        study.tell(trial, objectives)
        yield x
