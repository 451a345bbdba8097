"""The base of every block of a study, and the messages for keys that it does not have."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from rsdist.errors import did_you_mean
from rsdist.method.settings import InvalidSetting
from rsdist.numerals import EXPONENT
from rsdist.study import values

_SYNONYMS = {
    "min": ("low", "lower", "lb", "minimum"),
    "max": ("high", "upper", "ub", "maximum"),
    "start": ("initial", "init", "x0", "value", "guess"),
    "minimize": ("objective", "objectives"),
    "parameters": ("variables",),
    "partition": ("queue",),
    "max_evals": ("budget", "maxfev"),
    "after": ("label",),
}


class InvalidKey(InvalidSetting):
    """Raised by a block about one of its keys, so that the error gets that key's line."""


class Block(BaseModel):
    # A mapping in the study's YAML, with a field for each key. An unknown key is refused, with a suggestion.
    # Blocks have comments in place of docstrings, which pydantic would copy into the JSON Schema.
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
    place: ClassVar[str | None] = None  # where the block belongs, for the message about a misplaced key

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be a mapping with keys such as {cls._keys()[0]} (it is {values.shown(given)})")
        for key, value in given.items():
            if key not in cls._keys():
                raise InvalidKey(key, cls._explain_unknown(key, value))
        return {key: value for key, value in given.items() if value is not None}  # a key left empty is not given

    @classmethod
    def _keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def _explain_unknown(cls, key: str, value: Any) -> str:
        if value is None and re.match(r"\w+ *[:=]", key):
            return "a key needs a colon, and a blank after it"
        if value is None and re.fullmatch(rf"\d+(?:{EXPONENT})?", key):
            return "a comma ends a value inside {...}; write numbers with a decimal point"
        meant = [name for name, others in _SYNONYMS.items() if key.lower() in others and name in cls._keys()]
        homes = [block.place for block in _blocks(Block) if block.place and key in block._keys()]
        if homes and not meant and "text" not in cls._keys():
            return f"unknown key here; it belongs {homes[0]}"
        if cure := did_you_mean(meant[0] if meant else key, cls._keys()):
            return f"unknown key{cure}"
        if "text" in cls._keys() or (value is None and " " in key):
            return "unknown key; put text that has a colon or a comma in single quotes"
        return f"unknown key; the keys here are {', '.join(cls._keys())}"

    def _refuse_beside(self, key: str, *others: str) -> None:
        """Raise InvalidKey if `key` is given together with any of `others`."""
        given = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        for other in others:
            if {key, other} <= given:
                raise InvalidKey(other, f"cannot be given together with {key}")


def _blocks(base: type[Block]) -> Iterator[type[Block]]:
    for block in base.__subclasses__():
        yield from (block, *_blocks(block))
