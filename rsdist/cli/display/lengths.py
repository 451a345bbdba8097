"""What `check` and `import` say about outputs whose length differs between runs, or may."""

from pathlib import Path

from rsdist.controller.status import counted
from rsdist.controller.view import view_as_recorded
from rsdist.controller.warnings import differing_lengths
from rsdist.store.records import Run
from rsdist.study.model import Study


def length_warnings(study: Study, store_at: Path, start: Run | None = None) -> list[str]:
    """Warn of lengths that differ in the store. With `start`, also note outputs whose missing rows fail no run."""
    warnings = {each.cause: str(each) for each in differing_lengths(view_as_recorded(study, store_at).evaluations)}
    notes = []
    for name in sorted(study.goal.outputs_of_any_length(reduced=True) - warnings.keys()):
        rows = start and start.outcome.outputs.get(name)
        if isinstance(rows, list) and study.simulator.outputs[name].rows == "all":
            notes.append(
                f"Note: {name} has {counted(len(rows), 'row')} here. With `rows: all`, a run that leaves some out "
                f"still gets a value, and may win by that. If every run must have them all, write `rows: {len(rows)}`."
            )
    return [*warnings.values(), *notes]
