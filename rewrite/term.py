"""Immutable, hash-consed terms."""

import inspect
import threading
import weakref
from collections.abc import Hashable, Iterable, Iterator, Mapping
from enum import Enum
from functools import cache, partial
from numbers import Number
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

# A dictionary of weak references. WeakValueDictionary does the same at three times the cost.
_living: dict[Hashable, "weakref.ref[Any]"] = {}
_lock = threading.RLock()

_SMALL = 100  # nodes and fields in a term that is printed whole


def _forget(key: Hashable, reference: "weakref.ref[Any]") -> None:
    with _lock:
        if _living.get(key) is reference:
            del _living[key]


@cache
def _compares_by_value(kind: type) -> bool:
    if issubclass(kind, Number | str | bytes | frozenset | Enum):
        return True
    options = getattr(kind, "__dataclass_params__", None)
    return options is not None and options.frozen and options.eq


def _key(value: object) -> Hashable:
    """An id is a safe key because the term keeps its object alive as long as the entry lasts."""
    kind: Any = type(value)
    if kind is tuple:
        return tuple(map(_key, value))  # type: ignore[call-overload]
    if not _compares_by_value(kind):
        return id(value)
    try:
        hash(value)
    except TypeError:  # a frozen dataclass that holds an array, say
        return id(value)
    return kind, value


@dataclass_transform(eq_default=False)
class Term:
    """A node of a term graph. A subclass declares its fields as a dataclass does.

    Fields that hold a term, or a tuple of terms, are the node's children; the rest is data.
    A `match` statement takes the fields by position or by name.
    Equal terms are one object. Numbers, strings, enums, frozensets, frozen dataclasses and
    tuples count as equal by value, and all other data, or any that cannot be hashed, by identity.

    Attributes
    ----------
    children : tuple of Term
    field_names : tuple of str
    field_values : tuple

    Examples
    --------
    >>> class Plus(Term):
    ...     left: object
    ...     right: object
    >>> Plus("a", 1) is Plus("a", 1)
    True
    >>> Plus("a", 1).replace(right=Plus("b", 2)).children
    (Plus('b', 2),)
    """

    if TYPE_CHECKING:  # every term has these two, but they are not fields

        @property
        def field_values(self) -> tuple[Any, ...]: ...
        @property
        def children(self) -> tuple["Term", ...]: ...

    field_names: ClassVar[tuple[str, ...]] = ()
    pattern_names: ClassVar[tuple[str, ...]] = ()  # of what `pattern_values` gives
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = [
            name
            for name, annotation in inspect.get_annotations(cls).items()
            if "ClassVar" not in str(annotation)
        ]
        cls.field_names = tuple(dict.fromkeys([*cls.field_names, *own]))
        if cls.pattern_values is Term.pattern_values:
            cls.pattern_names = cls.field_names
        if "__match_args__" not in vars(cls):
            type.__setattr__(cls, "__match_args__", cls.field_names)
        cls._defaults = cls._defaults | {name: vars(cls)[name] for name in own if name in vars(cls)}

    def __new__(cls, *values: Any, **named: Any) -> Self:
        if named or len(values) != len(cls.field_names):
            values = cls._bind(values, named)
        if list in map(type, values):
            values = tuple(tuple(v) if type(v) is list else v for v in values)
        parts: list[Hashable] = [cls]
        children: list[Term] = []
        for value in values:
            if isinstance(value, Term):
                parts.append(id(value))
                children.append(value)
            else:
                parts.append(_key(value))
                if type(value) is tuple:
                    children += [item for item in value if isinstance(item, Term)]
        key = tuple(parts)
        with _lock:
            reference = _living.get(key)
            term = None if reference is None else reference()
            if term is None:
                term = object.__new__(cls)
                state = term.__dict__
                state.update(zip(cls.field_names, values, strict=False))
                state["field_values"], state["children"] = values, tuple(children)
                if reference is not None:
                    _living.pop(key, None)
                _living[key] = weakref.ref(term, partial(_forget, key))
        return term

    @classmethod
    def _bind(cls, values: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        rest = cls.field_names[len(values) :]
        given = cls._defaults | named
        found = [given[name] for name in rest if name in given]
        if len(values) + len(found) != len(cls.field_names) or (named and named.keys() - rest):
            raise TypeError(f"{cls.__name__} takes the fields ({', '.join(cls.field_names)})")
        return (*values, *found)

    def pattern_values(self, count: int) -> tuple[Any, ...]:
        """What a rule's first `count` further annotations match: by default, the leading fields.

        A subclass that gives something else lists the names in `pattern_names`.
        """
        return self.field_values[:count]

    def replace(self, **changes: Any) -> Self:
        """This term with some fields changed."""
        return type(self)(**dict(zip(self.field_names, self.field_values, strict=True)) | changes)

    def rebuild(self, replacements: Mapping["Term", "Term"]) -> Self:
        """This term with each child looked up in `replacements`."""
        for child in self.children:
            if replacements[child] is not child:
                return type(self)(*_swap(self.field_values, Term, replacements))
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; use replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        """A flat table of the nodes, because pickle and deepcopy recurse on nested objects."""
        rows = {node: _Row(index) for index, node in enumerate(walk(self))}
        return _from_table, ([(type(node), _swap(node.field_values, Term, rows)) for node in rows],)

    def __repr__(self) -> str:
        return _outline(self, _SMALL, _SMALL) if _is_small(self) else _outline(self, 4, 6)


class _Row(int):
    """Stands for a child in a pickled table of nodes."""


def _from_table(table: list[tuple[type[Term], list[Any]]]) -> Term:
    nodes: list[Term] = []
    for kind, values in table:
        nodes.append(kind(*_swap(values, _Row, nodes)))
    return nodes[-1]


def _swap(values: Iterable[Any], kind: type, lookup: Any) -> list[Any]:
    """Field values, with each `kind` in a child's position looked up."""
    swapped = []
    for value in values:
        if type(value) is tuple:
            value = tuple([lookup[item] if isinstance(item, kind) else item for item in value])
        swapped.append(lookup[value] if isinstance(value, kind) else value)
    return swapped


def _is_small(term: Term) -> bool:
    """Whether it has few nodes and fields, with a shared node counted wherever it stands."""
    found: list[Any] = [term]
    for value in found:
        found += value.field_values if isinstance(value, Term) else ()
        found += value if type(value) is tuple else ()
        if len(found) > _SMALL:
            return False
    return True


def _outline(value: object, depth: int, width: int) -> str:
    if isinstance(value, Term):
        name, items = type(value).__name__, value.field_values
    elif type(value) is tuple:
        name, items = "", value
    else:
        return repr(value)
    shown = [_outline(item, depth - 1, width) for item in items[:width]] if depth else []
    return f"{name}({', '.join(shown + ['...'] * (len(shown) < len(items)))})"


def walk(term: Term) -> Iterator[Term]:
    """Every distinct node of a term once, children before their parents.

    Parameters
    ----------
    term : Term

    Returns
    -------
    iterator of Term
        The last is `term` itself.

    Examples
    --------
    >>> class Plus(Term):
    ...     left: object
    ...     right: object
    >>> list(walk(Plus(Plus(1, 2), Plus(1, 2))))
    [Plus(1, 2), Plus(Plus(1, 2), Plus(1, 2))]
    """
    seen = {term}
    stack = [(term, iter(term.children))]
    while stack:
        node, children = stack[-1]
        for child in children:
            if child not in seen:
                seen.add(child)
                stack.append((child, iter(child.children)))
                break
        else:
            stack.pop()
            yield node
