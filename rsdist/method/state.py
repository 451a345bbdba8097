"""The one way in which a search saves its state as plain JSON data, and takes it up again.

A class annotates what it must remember as `Saved[...]`: attributes, or properties that have a setter. All else is
worked out again from the runs. A saved value may be a number, text, an array, an enum, a dataclass, a named tuple, a
list, tuple or dict of those, or an object that has saved attributes itself.

A name that the state lacks keeps its present value, and an unknown name is ignored.
"""

import inspect
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Annotated, Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask

_Value = TypeVar("_Value")
Saved: TypeAlias = Annotated[_Value, "saved"]
State: TypeAlias = dict[str, Any]

_DTYPES = {Array: np.float64, Indices: np.intp, Mask: np.bool_}


def state_of(owner: Any) -> State:
    return {name.lstrip("_"): _plain(getattr(owner, name)) for name in _saved_types(owner.__class__)}


def restore(owner: Any, state: Mapping[str, Any]) -> None:
    """Set the saved attributes of `owner`. One that has saved attributes itself is restored in place."""
    for name, kind in _saved_types(owner.__class__).items():
        if (label := name.lstrip("_")) not in state:
            continue
        if _saved_types((present := getattr(owner, name)).__class__):
            restore(present, state[label])
        else:
            setattr(owner, name, _typed(kind, state[label]))


@cache
def _saved_types(kind: type) -> dict[str, Any]:
    hints = {name: hint for base in reversed(kind.__mro__) for name, hint in inspect.get_annotations(base).items()}
    for name in dir(kind):
        if isinstance(member := getattr(kind, name, None), property):
            hints[name] = getattr(member.fget, "__annotations__", {}).get("return")
    return {name: get_args(hint)[0] for name, hint in hints.items() if getattr(hint, "__metadata__", ()) == ("saved",)}


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    """Of a dataclass or a named tuple; none for any other type."""
    return get_type_hints(kind) if is_dataclass(kind) or hasattr(kind, "_fields") else {}


def _plain(value: Any) -> Any:
    kind: type = type(value)
    if _saved_types(kind):
        return state_of(value)
    if fields := _field_types(kind):
        return {name: _plain(getattr(value, name)) for name in fields}
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {str(name): _plain(each) for name, each in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity


def _typed(kind: Any, plain: Any) -> Any:
    """The inverse of `_plain`. The keys of a dict must be whole numbers or text."""
    origin, arguments = get_origin(kind), get_args(kind)
    if plain is None or kind is Any:
        return plain
    if origin in (Union, UnionType):  # only `X | None` occurs
        return _typed(arguments[0], plain)
    if kind in _DTYPES:
        return np.array(plain, dtype=_DTYPES[kind])
    if origin is dict:
        return {arguments[0](name): _typed(arguments[1], each) for name, each in plain.items()}
    if origin in (list, tuple):
        kinds = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(plain)
        return origin(_typed(*pair) for pair in zip(kinds, plain, strict=True))
    if fields := _field_types(kind):
        return kind(**{name: _typed(fields[name], each) for name, each in plain.items() if name in fields})
    return kind[plain] if issubclass(kind, Enum) else kind(plain)
