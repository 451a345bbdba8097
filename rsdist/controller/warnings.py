"""Warnings about numbers that may be wrong: one for each cause, however many runs it concerns."""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterator, Sized
from dataclasses import dataclass

import numpy as np

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.status import counted
from rsdist.method.arrays import Array
from rsdist.method.history.huge_values import FILL_VALUE
from rsdist.problem.problem import Problem
from rsdist.simulator.outcome import FailureKind, WarningKind
from rsdist.store.records import Run

_LUCKY_MARGIN = 3.0  # standard deviations: the luckiest of a few hundred runs is about that far off
_TELLING_RATIO = 1e3  # to an ordinary run's output; its square makes a sum of squares huge


@dataclass(frozen=True)
class StudyWarning:
    """A reason to doubt a study's numbers."""

    cause: Hashable  # stays the same as runs are added, which the text does not
    text: str
    concerns_best: bool = False  # or a run on the front
    has_front: bool = False

    def __str__(self) -> str:
        result = "the front" if self.has_front else "the best run"
        return f"WARNING, {result} may be wrong: {self.text}" if self.concerns_best else f"Warning: {self.text}"


def warnings_about(evaluations: Evaluations) -> list[StudyWarning]:
    """All warnings about a study and its runs, those that concern the best run first."""
    of_study = [StudyWarning(text, text) for text in evaluations.problem.warnings]
    found = [*of_study, *differing_lengths(evaluations), *huge_values(evaluations), *warnings_of_runs(evaluations)]
    return sorted(found, key=lambda warning: not warning.concerns_best)


def differing_lengths(evaluations: Evaluations) -> Iterator[StudyWarning]:
    """A warning for each output whose number of entries differs between the runs that could be read."""
    lengths: defaultdict[str, dict[int, int]] = defaultdict(dict)  # by output, then by run
    for number, evaluation in sorted(evaluations.by_number.items()):
        for name, length in _output_lengths(evaluation.run):
            lengths[name][number] = length
    for name, by_run in lengths.items():
        if len(set(by_run.values())) > 1 and name not in evaluations.problem.outputs_of_free_length:
            yield _describe_lengths(name, by_run, evaluations)


def _output_lengths(run: Run) -> list[tuple[str, int]]:
    outputs = run.outcome.packed if run.outcome.failure is None else {}
    return [(name, len(value) if isinstance(value, Sized) else 1) for name, value in outputs.items()]


def _describe_lengths(name: str, by_run: dict[int, int], evaluations: Evaluations) -> StudyWarning:
    start = evaluations.at_start()
    if start and start.run.number in by_run:
        usual, where = by_run[start.run.number], "at the start point"
    else:
        usual, count = Counter(by_run.values()).most_common(1)[0]
        where = f"in {counted(count, 'run')}"
    odd = [number for number, length in by_run.items() if length != usual]
    usable = {number: length for number, length in by_run.items() if evaluations.by_number[number].failure is None}
    failed = sum(number not in usable for number in odd)
    sentences = [
        f"the length of {name} differs between runs: it is {usual} {where}, "
        f"but not in {len(odd)} of {counted(len(by_run), 'run')} ({_label(odd[0], evaluations)} has {by_run[odd[0]]})."
    ]
    if failed:
        sentences.append(f"The search took {failed} of those as failed.")
    # The start may be the one that was cut short, so a best run of the same length may be wrong too.
    longest = max(usable.values(), default=0)
    doubtful = {number for number, length in usable.items() if length != usual or length < longest}
    best = _best_among(doubtful, evaluations)
    if best is not None:
        sentences.append(f"{_role(evaluations).capitalize()}, {_label(best, evaluations)}, has {usable[best]}.")
    sentences.append(evaluations.problem.cure_for_length(name))
    return StudyWarning(name, " ".join(sentences), best is not None, evaluations.objective_count > 1)


def huge_values(evaluations: Evaluations) -> Iterator[StudyWarning]:
    """One warning for all runs that count as failed for a huge value."""
    if not evaluations.huge:
        return
    number = min(evaluations.huge)
    share = f"in {len(evaluations.huge)} of {counted(len(evaluations.by_number), 'run')}"
    text = (
        f"{share}, such as {_label(number, evaluations)}: {_huge_value_in(number, evaluations)}, which is huge beside "
        f"the other runs' values, so the search takes such runs as failed. {_cure_for_huge_value(evaluations)}"
    )
    yield StudyWarning(FailureKind.HUGE_VALUE, text)


def lone_fill_value(evaluations: Evaluations) -> Iterator[StudyWarning]:
    """For a study that has ended with nothing to compare its vast best value with, as at a target in its first run."""
    best = evaluations.best
    if best is None or abs(best.objective) < FILL_VALUE:
        return
    if all(each.objective in (0, best.objective) for each in evaluations.by_number.values() if each.failure is None):
        text = f"{best.run.label} gave {best.objective:.6g}, and no run gave an ordinary value."
        yield StudyWarning(FailureKind.HUGE_VALUE, f"{text} {_cure_for_huge_value(evaluations)}", concerns_best=True)


def _huge_value_in(number: int, evaluations: Evaluations) -> str:
    """Names the output that is most out of proportion, unless only an expression has made the value huge."""
    huge, outputs = evaluations.huge[number], evaluations.by_number[number].run.outcome.outputs
    ordinary = next((each.run.outcome.outputs for each in evaluations.by_number.values() if each.failure is None), {})
    ratios = {name: _size(value) / max(_size(ordinary.get(name, 0)), 1) for name, value in outputs.items()}
    name = max(ratios, key=ratios.__getitem__, default="")
    if ratios.get(name, 0) < _TELLING_RATIO:
        return f"its {huge.role} is {abs(huge.value):.6g} in size"
    values = np.ravel(outputs[name])
    entry = int(abs(values).argmax())
    return f"{name}{f'[{entry}]' if values.size > 1 else ''} is {values[entry]:.6g}"


def _size(value: float | list[float]) -> float:
    return float(np.abs(value).max(initial=0))


def _cure_for_huge_value(evaluations: Evaluations) -> str:
    is_study = bool(evaluations.problem.objective_names)
    for_code = "name its text in `simulator.fail_if`" if is_study else "have fun return NaN in its place"
    return f"If it is a penalty or a code for no result, {for_code}; if it is true, narrow the bounds or take its log."


def margins_within_noise(problem: Problem, result: Evaluation, noise: Array) -> Iterator[StudyWarning]:
    """A warning for each constraint that the result may meet by luck. `noise` has a deviation for each entry."""
    names = np.array(problem.goal.constraint_names(result.lengths))
    margins = np.where(noise > 0, -result.constraints / np.where(noise > 0, noise, 1), np.inf)
    for name in dict.fromkeys(names[margins < _LUCKY_MARGIN].tolist()):
        entry = int(np.where(names == name, margins, np.inf).argmin())
        text = (
            f"the margin on {name} is within its noise: {result.run.label} has {abs(result.constraints[entry]):.2g} to "
            f"spare, and the results scatter with a standard deviation of about {noise[entry]:.2g}. The design may not "
            f"truly meet it. To be safe, tighten the limit by {_LUCKY_MARGIN * noise[entry]:.2g}, or reduce the noise."
        )
        yield StudyWarning(name, text)


def warnings_of_runs(evaluations: Evaluations) -> Iterator[StudyWarning]:
    texts: defaultdict[tuple[str, str | None], dict[int, str]] = defaultdict(dict)  # by cause, then by run
    for number, evaluation in evaluations.by_number.items():
        for warning in evaluation.run.outcome.warnings:
            texts[warning.kind, warning.output][number] = warning.text
    harmless = {cause for cause in texts if cause[0] in (WarningKind.PUT_OFF, WarningKind.NEVER_WATCHED)}
    for cause, by_run in sorted(texts.items(), key=lambda item: min(item[1])):
        best = _best_among(by_run, evaluations)
        example = min(by_run) if best is None else best
        which = (f"{_role(evaluations)}, " if example == best else "") + _label(example, evaluations)
        share = f"in {len(by_run)} of {counted(len(evaluations.by_number), 'run')}"
        doubts_best = example == best and cause not in harmless
        yield StudyWarning(
            cause, f"{share}, such as {which}: {by_run[example]}", doubts_best, evaluations.objective_count > 1
        )


def _best_among(numbers: Container[int], evaluations: Evaluations) -> int | None:
    """The best run, or one on the front, if it is one of these."""
    return next((each.run.number for each in evaluations.leaders if each.feasible and each.run.number in numbers), None)


def _role(evaluations: Evaluations) -> str:
    return "one on the front" if evaluations.objective_count > 1 else "the best"


def _label(number: int, evaluations: Evaluations) -> str:
    return evaluations.by_number[number].run.label


class WarningLog:
    """Gives each warning once, when it first arises."""

    def __init__(self) -> None:
        self._causes: set[Hashable] = set()
        self._seen: set[Hashable] = set()  # lengths and kinds of warning; only a new one can add a warning

    def news(self, evaluations: Evaluations, latest: Evaluation | None = None) -> list[StudyWarning]:
        """The warnings that were not given before. With `latest`, the run just added, this is mostly quick."""
        if latest is not None:
            warnings = [(each.kind, each.output) for each in latest.run.outcome.warnings]
            traits = {*warnings, *(each for each in _output_lengths(latest.run) if each[0] not in self._causes)}
            if traits <= self._seen and (not evaluations.huge or FailureKind.HUGE_VALUE in self._causes):
                return []
            self._seen |= traits
        new = [warning for warning in warnings_about(evaluations) if warning.cause not in self._causes]
        self._causes.update(warning.cause for warning in new)
        return new
