"""Functions that plum dispatches on the class of their first argument."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from plum import Function, Signature

Method = TypeVar("Method", bound=Callable[..., Any])


class Generic:
    """A documented function with its default method. `@function.case` adds a method.

    The method is looked up once for each class and then called directly, because plum's own
    call checks the return annotation, which costs more than most of these methods do.
    """

    def __init__(self, default: Callable[..., Any]) -> None:
        self.__doc__, self.default = default.__doc__, default
        self._function = Function(_giving(default))
        self._methods: dict[type, Callable[..., Any]] = {}
        self._function.register(_giving(default), Signature(object))

    def case(self, method: Method) -> Method:
        kind = next(iter(get_type_hints(method).values()))
        self._function.register(_giving(method), Signature(kind))
        self._methods.clear()
        return method

    def __call__(self, subject: Any, *rest: Any) -> Any:
        method = self._methods.get(type(subject))
        if method is None:
            with _resolving:
                method = self._function.resolve_method((subject,))[0]()
            self._methods[type(subject)] = method
        return method(subject, *rest)


def _giving(method: Callable[..., Any]) -> Callable[[], Any]:
    """Keeps plum from the method's other annotations, some of which it cannot read."""
    return lambda: method


_resolving = threading.RLock()
