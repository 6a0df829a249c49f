import copy
import gc
import pickle
import weakref
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import pytest

from rewrite import RuleSet, Term, Trace, normalize, rule, walk
from tests.rewrite.algebra import Add, Box, Mul, Neg, Num, Sum, Var, x, y

CLONES = [copy.copy, copy.deepcopy, lambda term: pickle.loads(pickle.dumps(term))]


@dataclass(frozen=True)
class Frozen:
    content: object


@dataclass
class Mutable:
    content: object


def test_equal_terms_are_one_object():
    assert Add(Var("x"), Num(1000)) is Add(x, Num(int("1000")))
    assert Add(x, y) is not Add(y, x)
    assert Add(x, y) is not Mul(x, y)


def test_keywords_and_defaults_give_the_same_term():
    assert Add(right=y, left=x) is Add(x, right=y) is Add(x, y)
    assert Box(1) is Box(1, "box") is not Box(1, label="crate")


@pytest.mark.parametrize(
    "build",
    [
        lambda: Add(x),
        lambda: Add(x, y, x),
        lambda: Add(x, left=y),
        lambda: Add(x, y, middle=x),
    ],
)
def test_wrong_fields_are_refused(build):
    with pytest.raises(TypeError, match=r"Add takes the fields \(left, right\)"):
        build()


@pytest.mark.parametrize(
    "make",
    [
        lambda: float("2.5"),
        lambda: Fraction(1, 3),
        lambda: "ab".upper(),
        lambda: frozenset([1, 2]),
        lambda: (float("1"), tuple("ab")),
        lambda: Frozen(3),
    ],
)
def test_plain_data_is_compared_by_value(make):
    assert Box(make()) is Box(make())


@pytest.mark.parametrize("make", [dict, object, lambda: Mutable(3), lambda: Frozen([3])])
def test_other_data_is_compared_by_identity(make):
    data = make()
    assert Box(data) is Box(data)
    assert Box(data) is not Box(make())


def test_the_type_of_a_number_counts():
    assert len({Box(1), Box(1.0), Box(True), Box((1,)), Box((1.0,))}) == 5


def test_data_is_never_asked_whether_it_is_equal():
    class Array:
        def __eq__(self, other):
            raise AssertionError

    data = Array()
    assert Box((data, 1)) is Box((data, 1))


def test_a_reused_address_does_not_revive_a_dead_term():
    for index in range(1000):
        assert Box(Mutable(index)).content.content == index


def test_a_list_is_stored_as_a_tuple():
    parts = [x, y]
    term = Sum(parts)
    parts.clear()
    assert term is Sum((x, y))
    assert term.parts == (x, y)


def test_children_are_the_fields_that_hold_terms():
    assert Add(x, x).children == (x, x)
    assert Box((x, 3, y)).children == (x, y)
    assert Num(1).children == ()
    assert Box(x).field_values == (x, "box")


def test_a_subclass_adds_fields_after_those_it_inherits():
    class Weighted(Add):
        symbol: ClassVar[str] = "+"
        weight: int = 1

    assert Weighted.field_names == ("left", "right", "weight")
    assert Weighted(x, y).weight == 1


def test_a_term_class_may_be_generic():
    T = TypeVar("T")

    class Leaf(Term, Generic[T]):
        content: T

    assert Leaf[int](1) is Leaf(1)


def test_terms_are_immutable():
    term = Add(x, y)
    with pytest.raises(AttributeError, match="immutable"):
        term.left = y
    with pytest.raises(AttributeError, match="immutable"):
        term.note = 1
    with pytest.raises(AttributeError, match="immutable"):
        del term.left
    assert term.replace(left=y) is Add(y, y)
    assert term.left is x


def test_a_term_may_cache_a_property():
    class Token(Term):
        @cached_property
        def stamp(self):
            return object()

    token = Token()
    assert token.stamp is Token().stamp


def test_rebuild_swaps_children_and_keeps_data():
    assert Box((x, 3, y), "crate").rebuild({x: y, y: x}) is Box((y, 3, x), "crate")


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_is_the_term_itself(clone):
    term = Sum([Add(x, Num(1)), Box((y, 0, 1), "crate"), Sum([])])
    assert clone(term) is term


def test_a_pickle_outlives_its_term():
    stored = pickle.dumps(Add(Var("gone"), Num(7)))
    gc.collect()
    assert pickle.loads(stored) is Add(Var("gone"), Num(7))


@pytest.mark.parametrize("clone", CLONES[1:])
def test_copied_data_stays_shared(clone):
    data = Mutable(3)
    first, second, copied = clone((Neg(Box(data)), Add(Box(data), x), data))
    assert copied is not data
    assert first is Neg(Box(copied))
    assert second.left is first.inner


def test_an_unused_term_is_freed_with_its_data():
    data = Mutable(3)
    term = Neg(Box(data))
    references = [weakref.ref(term), weakref.ref(data)]
    del term, data
    assert [reference() for reference in references] == [None, None]


def test_walk_gives_each_node_once_children_first():
    shared = Add(x, y)
    term = Mul(shared, Neg(shared))
    assert list(walk(term)) == [x, y, shared, Neg(shared), term]


def test_repr_reads_like_the_constructor():
    assert repr(Add(x, Neg(Num(2)))) == "Add(Var('x'), Neg(Num(2)))"


def test_repr_caps_the_width():
    assert repr(Box(tuple(range(100)))) == "Box((0, 1, 2, 3, 4, 5, ...), 'box')"


def test_a_small_term_prints_whole():
    term = x
    for _ in range(12):
        term = Neg(term)
    assert repr(term) == "Neg(" * 12 + "Var('x')" + ")" * 12
    assert "..." not in repr(Sum(tuple(map(Num, range(20)))))


def test_terms_match_nested_positional_patterns():
    def simplified(term):
        match term:
            case Add(Neg(a), Mul(Num(2), b)) if a is b:
                return a
            case Sum((first, Num(0))):
                return first
        return None

    assert simplified(Add(Neg(x), Mul(Num(2), x))) is x
    assert simplified(Add(Neg(x), Mul(Num(2), y))) is None
    assert simplified(Sum((y, Num(0)))) is y


def test_a_trace_prints_its_steps():
    @rule
    def double_negation(term: Neg, inner: Neg) -> Term:
        return inner.children[0]

    trace = Trace()
    assert str(trace) == "Trace(no steps)"
    normalize(Add(Neg(Neg(x)), Neg(Neg(y))), RuleSet([double_negation]), trace=trace)
    assert str(trace).splitlines() == [
        "1. double_negation:  Neg(Neg(Var('x')))  ->  Var('x')",
        "2. double_negation:  Neg(Neg(Var('y')))  ->  Var('y')",
    ]
