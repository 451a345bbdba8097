"""`fit` and the parameters' `prior`, made into a Fit."""

import math
from collections.abc import Iterator, Sequence

from rsdist.parameter_values import entry_names
from rsdist.problem.fit import Fit, Prior
from rsdist.problem.kinds import Parameter
from rsdist.study.document import Document, Key
from rsdist.study.schema import StudyBlock


def make_fit(document: Document, study: StudyBlock, parameters: Sequence[Parameter]) -> Fit:
    keys: list[Key] = [(key,) for key in ("fit", "forecasts") if key in study.model_fields_set]
    keys += [("parameters", name, "prior") for name, block in study.parameters.items() if block.prior]
    if keys and study.least_squares is None:
        raise document.error(keys[0], "is for a fit to measurements, and the study has no `least_squares`")
    priors = tuple(_priors(document, study, parameters))
    return Fit(study.fit.loss, study.fit.errors, study.fit.sigma or ("known" if priors else "estimated"), priors)


def _priors(document: Document, study: StudyBlock, parameters: Sequence[Parameter]) -> Iterator[Prior]:
    by_name = {each.name: each for each in parameters}
    for name, block in study.parameters.items():
        if (prior := block.prior) is None:
            continue
        key, is_logarithmic = ("parameters", name, "prior"), prior.median is not None
        given = (prior.median, prior.factor) if is_logarithmic else (prior.mean, prior.sd)
        for index, entry in enumerate(entry_names(name, block.size)):
            parameter = by_name[entry]
            centre, width = (float(each[index] if isinstance(each, list) else each or 0) for each in given)
            if parameter.fixed:  # the other keys may stay beside `fixed`
                continue
            if not parameter.is_ordered:
                raise document.error(key, f"needs a number, and {entry} is a choice among texts")
            if is_logarithmic and parameter.scale != "log" and parameter.low <= 0:
                cure = "give it `scale: log` or a min above 0, or give the prior a mean and an sd"
                raise document.error(key, f"has a median and a factor, so {entry} must stay above 0; {cure}")
            yield Prior(entry, centre, math.log(width) if is_logarithmic else width, is_logarithmic)
