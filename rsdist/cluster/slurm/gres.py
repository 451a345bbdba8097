"""Dividing a job's GPUs and other generic resources (GRES) among its workers' steps. Each would take them all."""

import re

_SUFFIXES = ("", "k", "m", "g", "t", "p")  # each is 1024 times the last


def counts_in(listing: str) -> dict[str, int]:
    """The counts in a list such as gres:gpu:a100:2,gres/card,tmpspace:100G, by name and type."""
    counts = {}
    for entry in listing.split(","):
        if match := re.fullmatch(r"(?i)(?:gres[:/])?(\w[\w.:-]*?)(?:[:=](\d+)([kmgtp]?))?", entry):
            counts[match[1]] = int(match[2] or 1) * 1024 ** _SUFFIXES.index((match[3] or "").lower())
    return counts


def share(per_node: dict[str, int], on_a_node: int, gpus: int, in_all: int) -> dict[str, str] | None:
    """The variables with which a step takes its share; None if there is too little for each to have its own.

    `on_a_node` workers divide what the job has `per_node`, and `in_all` workers its `gpus`.
    """
    gres = {name: count // on_a_node for name, count in per_node.items() if count}
    if 0 in gres.values() or 0 < gpus < in_all:
        return None
    shares = {"SLURM_GRES": ",".join(f"{name}:{count}" for name, count in gres.items())} if gres else {}
    return shares | ({"SLURM_GPUS": str(gpus // in_all)} if gpus else {})
