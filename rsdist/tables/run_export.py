"""Evaluations as CSV, with every digit."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rsdist.simulator.outcome import Outputs
from rsdist.tables.run_format import own_column, to_cell

if TYPE_CHECKING:
    from rsdist.controller.evaluations import Evaluation

_VERDICT = ("objective", "feasible", "failure", "failure_kind")
_CIRCUMSTANCES = ("started", "ended", "worker", "exit_code", "tries", "timeout")  # fields of Outcome


def to_csv(evaluations: Iterable["Evaluation"], parameters: Sequence[str], outputs: Sequence[str]) -> str:
    """A row for each run, in the order of their numbers. A vector has a column for each entry, from name[0]."""
    ordered = sorted(evaluations, key=lambda each: each.run.number)
    columns = [column for name in outputs for column in _output_columns(name, ordered)]
    first, *last = (own_column(name, [*parameters, *outputs]) for name in ("run", *_VERDICT, *_CIRCUMSTANCES))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(to_cell, [first, *parameters, *columns, *last]))
    for evaluation in ordered:
        run, has_value = evaluation.run, evaluation.failure is None
        entries = _entries(run.outcome.outputs)
        cells = [
            run.number,
            *(run.parameters[name] for name in parameters),
            *(entries.get(column) for column in columns),
            evaluation.objective if has_value else None,
            "true" if evaluation.feasible else "false",
            evaluation.failure,
            evaluation.kind,
            *(getattr(run.outcome, name) for name in _CIRCUMSTANCES),
        ]
        writer.writerow(to_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()


def _output_columns(name: str, evaluations: Sequence["Evaluation"]) -> list[str]:
    values = [each.run.outcome.outputs[name] for each in evaluations if name in each.run.outcome.outputs]
    longest = max((len(value) for value in values if isinstance(value, list)), default=0)
    has_number = not longest or any(not isinstance(value, list) for value in values)
    return [name] * has_number + [f"{name}[{index}]" for index in range(longest)]


def _entries(outputs: Outputs) -> dict[str, float]:
    entries: dict[str, float] = {}
    for name, value in outputs.items():
        if isinstance(value, list):
            entries.update((f"{name}[{index}]", entry) for index, entry in enumerate(value))
        else:
            entries[name] = value
    return entries
