"""Frozen data classes of arrays and plain values, which can be stored without pickle."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import torch
from torch import Tensor

Record = TypeVar("Record")
_KINDS: dict[str, type] = {}
_TAGS: dict[type, str] = {}


class UnknownRecord(LookupError):
    """A stored record, or a field of one, that this release does not define."""


@dataclass_transform(frozen_default=True)
def record(tag: str) -> Callable[[type[Record]], type[Record]]:
    """Its fields hold records, tensors, arrays, tuples, numbers, text, ``None``, or
    dictionaries by text. The ``tag`` and the fields' names are part of the stored form."""

    def register(kind: type[Record]) -> type[Record]:
        _KINDS[tag], _TAGS[kind] = kind, tag
        return dataclass(frozen=True)(kind)

    return register


def _fields_of(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def to_json(value: Any, arrays: list[np.ndarray]) -> Any:
    """Arrays are appended to ``arrays``, and stand in the result by their place there."""
    if isinstance(value, Tensor | np.ndarray):
        is_tensor = isinstance(value, Tensor)
        arrays.append(value.cpu().numpy() if is_tensor else value)  # type: ignore[union-attr, arg-type]
        return {"tensor" if is_tensor else "array": len(arrays) - 1}
    if isinstance(value, tuple):
        return [to_json(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"items": {key: to_json(item, arrays) for key, item in value.items()}}
    if type(value) in _TAGS:
        return {"record": _TAGS[type(value)]} | to_json(_fields_of(value), arrays)
    return value


def from_json(value: Any, arrays: list[np.ndarray]) -> Any:
    """The inverse of :func:`to_json`. It makes no objects but records and plain values."""
    if isinstance(value, list):
        return tuple(from_json(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "tensor" in value:
        return torch.from_numpy(arrays[value["tensor"]])
    if "array" in value:
        return arrays[value["array"]]
    items = {key: from_json(item, arrays) for key, item in value["items"].items()}
    if "record" not in value:
        return items
    if (name := value["record"]) not in _KINDS:
        raise UnknownRecord(name)
    if unknown := items.keys() - {field.name for field in fields(_KINDS[name])}:
        raise UnknownRecord(f"{name}.{min(unknown)}")
    return _KINDS[name](**items)


def count_numbers(value: Any) -> int:
    """The entries of all arrays, and the floats in dictionaries. Other values are settings."""
    if isinstance(value, Tensor | np.ndarray):
        return math.prod(value.shape)
    if isinstance(value, dict):
        return sum(isinstance(v, float) or count_numbers(v) for v in value.values())
    items = tuple(_fields_of(value).values()) if type(value) in _TAGS else value
    return sum(map(count_numbers, items)) if isinstance(items, tuple) else 0


def moved(value: Record, device: torch.device) -> Record:
    """With its tensors on a device. Those in float64, which some devices lack, stay.
    So does a record that sets ``stays_on_cpu``."""
    given: Any = value
    if isinstance(given, Tensor) and given.dtype != torch.float64:
        given = given.to(device)
    elif isinstance(given, tuple):
        given = tuple(moved(item, device) for item in given)
    elif isinstance(given, dict):
        given = {key: moved(item, device) for key, item in given.items()}
    elif type(given) in _TAGS and not hasattr(given, "stays_on_cpu"):
        items = _fields_of(given).items()
        given = replace(given, **{name: moved(item, device) for name, item in items})
    return given
