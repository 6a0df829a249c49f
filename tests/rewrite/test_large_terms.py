"""Terms that recursion, or walking a graph as a tree, could never handle."""

import copy
import pickle
import weakref

import pytest

from rewrite import RuleSet, Trace, bottom_up, fixed_point, normalize, rule, top_down
from tests.rewrite.algebra import SIMPLIFY, Add, Neg, Num, Sum, Var, nest, size, x, y

DEPTH = 100_000


@rule
def rename(term: Var):
    return y if term is x else None


def doubled(leaf):
    """51 nodes, with 2^50 leaves when read as a tree."""
    return nest(lambda term: Add(term, term), leaf, 50)


@pytest.fixture(scope="module")
def deep():
    return nest(Neg, x, DEPTH)


@pytest.fixture(scope="module")
def renamed():
    return nest(Neg, y, DEPTH)


def test_a_deep_term_is_walked_and_normalized(deep):
    assert size(deep) == DEPTH + 1
    assert normalize(deep, SIMPLIFY) is x


@pytest.mark.parametrize(
    "strategy",
    [lambda term: normalize(term, RuleSet([rename])), bottom_up(rename), top_down(rename)],
    ids=["normalize", "bottom_up", "top_down"],
)
def test_a_change_at_the_bottom_reaches_the_top(deep, renamed, strategy):
    assert strategy(deep) is renamed


def test_a_deep_term_has_a_short_repr(deep):
    assert repr(deep) == "Neg(Neg(Neg(Neg(Neg(...)))))"


def test_a_deep_term_is_pickled(deep):
    assert pickle.loads(pickle.dumps(deep)) is deep


def test_a_term_deeper_than_the_stack_is_deep_copied():
    term = nest(Neg, x, 5000)
    assert copy.deepcopy(term) is term


@pytest.mark.parametrize("wrap", [Neg, lambda term: Sum([term])], ids=["field", "tuple"])
def test_a_deep_term_is_freed(wrap):
    leaf = Var("bottom")
    reference = weakref.ref(leaf)
    term = nest(wrap, leaf, DEPTH)
    del leaf, term
    assert reference() is None


def test_a_shared_node_is_rewritten_once():
    trace = Trace()
    assert normalize(doubled(Num(1)), SIMPLIFY, trace=trace) is Num(2**50)
    assert len(trace.steps) == 50


def test_sharing_survives_a_rule_that_copies_work_downwards():
    assert normalize(Neg(doubled(x)), SIMPLIFY, limit=50) is doubled(Neg(x))


@pytest.mark.parametrize("traversal", [bottom_up, top_down])
def test_strategies_keep_sharing(traversal):
    assert traversal(rename)(doubled(x)) is doubled(y)
    assert fixed_point(traversal(SIMPLIFY))(doubled(Num(1))) is Num(2**50)


def test_a_shared_graph_is_walked_shown_and_pickled():
    term = doubled(x)
    assert size(term) == 51
    assert len(repr(term)) < 500
    assert pickle.loads(pickle.dumps(term)) is term
