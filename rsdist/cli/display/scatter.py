"""What `rsdist scatter` prints."""

import json
import math
from dataclasses import asdict
from typing import Any

from rsdist.cli.common import show
from rsdist.cli.scatter_runs import ScatterResult
from rsdist.controller.status import counted
from rsdist.report.text import aligned, number, point

_MOST_ROWS = 40
_ROUGH = "The model's own error is above a tenth of an output's spread, as with noise or a kink, so these are rough."


def print_scatter(result: ScatterResult, as_json: bool) -> None:
    found = result.scatter
    if as_json:
        show(json.dumps(_as_json(result)))
        return
    show(f"Scatter about {result.design.label}, with the standard deviations {point(result.deviations, 3)}")
    show(f"It took {counted(result.simulations, 'new simulation')}.", "")
    rows = [
        [
            name if each.entry is None else f"{name}[{each.entry}]",
            number(each.value, 5),
            number(each.mean, 5),
            number(each.sd, 2),
        ]
        for name, each in found.outputs.items()
    ]
    more = [[f"and {len(rows) - _MOST_ROWS} more, which --json has"]] if len(rows) > _MOST_ROWS else []
    show(*aligned([["", "design", "mean", "standard deviation"], *rows[:_MOST_ROWS], *more]))
    if found.constraints:
        rows = [
            [name, f"{each.share:.1%}", number(each.margin, 3), number(each.margin_99, 3)]
            for name, each in found.constraints.items()
        ]
        show("", *aligned([["constraint", "met by", "margin", "margin for 99%"], *rows]))
        show(f"{found.share:.1%} of the parts meet all constraints.")
    if found.is_rough:
        show(_ROUGH)


def _as_json(result: ScatterResult) -> dict[str, Any]:
    def fields(part: Any) -> dict[str, Any]:
        return {key: x if x is not None and math.isfinite(x) else None for key, x in asdict(part).items()}

    found = result.scatter
    return {
        "run": result.design.number,
        "deviations": result.deviations,
        "simulations": result.simulations,
        "outputs": {name: fields(each) for name, each in found.outputs.items()},
        "constraints": {name: fields(each) for name, each in found.constraints.items()},
        "share": found.share,
        "warnings": [_ROUGH] if found.is_rough else [],
    }
