"""What is remembered on a model, and how it is known to be current."""

from collections.abc import Hashable, Iterable
from typing import Any

from rules.base import adapter
from rules.base.trees import dense


class Cache(dict[Any, Any]):
    """A dictionary that comes out of a pickle or a deep copy empty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Cache":
        return Cache()


def snapshot(leaves: Iterable[Any]) -> Hashable:
    """A key that changes whenever the value of one of some variables or Parameters does."""
    return key_of(map(adapter.stored_value, leaves))


def key_of(values: Iterable[Any]) -> Hashable:
    return tuple(None if value is None else dense(value).tobytes() for value in values)
