"""Prints the JSON Schema that is shipped for editors, as study.schema.json."""

import json
from typing import Any

from rsdist.study.schema import StudyBlock

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


def json_schema() -> dict[str, Any]:
    return {"$schema": _DIALECT, **_tidy(StudyBlock.model_json_schema()), "title": "rsdist study"}


def _tidy(node: Any) -> Any:
    """Without the titles and empty defaults that pydantic makes up, which tell an editor's user nothing."""
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    made_up = {"title"} | ({"default"} if node.get("default") in (None, [], {}) else set())
    return {key: _tidy(value) for key, value in node.items() if key not in made_up}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1, sort_keys=True))
