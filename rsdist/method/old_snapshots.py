"""Snapshots of version 1, which stores of formats 1 and 2 hold, in today's form. So an ended study stays ended."""

from collections.abc import Mapping
from typing import Any

from rsdist.method.history.requests import Trial
from rsdist.method.models.taylor_fit import WEIGHT_DEGREES
from rsdist.method.state import State

VERSION = 2


def upgraded(snapshot: Mapping[str, Any]) -> Mapping[str, Any]:
    if "version" in snapshot:
        return snapshot
    history = _history(snapshot["pending"])
    if "search" not in snapshot:  # of several descents, or of none. Their models of the whole box are fitted anew
        kept = {name: value for name, value in snapshot.items() if name not in ("modeller", "design")}
        descents = [
            each
            | {"strategy": _local(each["strategy"]), "history": _history(each["pending"])}
            | {"gain_left": "inf" if each["gain_left"] is None else each["gain_left"]}
            for each in snapshot.get("descents", ())
        ]
        if len(kept.get("settled") or ()) == 2:  # a front had its reason apart
            kept["settled"] = [*kept["settled"], kept.get("ending", "FRONT_SETTLED")]
        design = {"points": snapshot.get("design")}
        return {"history": history, "strategy": kept | {"descents": {"states": descents}, "design": design}}
    strategy, asks_at = _local(snapshot), None
    # The first release gave false verdicts of several kinds, and the second on fits.
    if strategy["reason"] and ("verdicts" not in snapshot or strategy["reason"] == "SCATTER"):
        strategy["reason"], asks_at = None, max(snapshot["search"]["modeller"].get("fitted_at", 0), 1)
        progress = strategy["search"].get("progress", {})
        strategy["search"]["progress"] = progress | {"stopping": {"calm_since": 0}}  # no run need confirm it again
    return {"history": history, "strategy": strategy, "asks_at": asks_at}


def _history(pending: list[list[Any]]) -> State:
    return {
        "requests": [{"id": number, "x": x} for number, (x, _) in enumerate(pending)],
        "trials": {number: Trial(*trial)._asdict() for number, (_, trial) in enumerate(pending) if trial},
        "ids": {"next": len(pending)},
    }


def _local(snapshot: Mapping[str, Any]) -> State:
    search = snapshot["search"]
    modeller = search["modeller"] | {"warp": dict(zip(("power", "knee"), search["modeller"]["warp"], strict=True))}
    if len(modeller["weights"] or ()) != len(WEIGHT_DEGREES):  # of other terms, so they are fitted anew
        modeller["weights"] = None
    modeller.setdefault("has_seen_noise", modeller["noisy"])
    modeller["nonsmooth"] = modeller.get("creased", False)
    return {
        **snapshot,
        "settings": [snapshot["tolerance"], snapshot["restarts"]],
        "past": {name: snapshot[name] for name in ("minima", "stalled_at", "was_creeping") if name in snapshot},
        "search": search | {"region": search, "modeller": modeller, "first_row": snapshot["first_row"]},
    }
