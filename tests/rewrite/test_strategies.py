import pytest

from rewrite import (
    CycleError,
    RuleSet,
    StepLimitError,
    bottom_up,
    chain,
    fixed_point,
    rule,
    top_down,
)
from tests.rewrite.algebra import (
    SIMPLIFY,
    Add,
    Mul,
    Neg,
    Num,
    Var,
    add_to_mul,
    count_up,
    double_neg,
    fold_add,
    fold_mul,
    mul_to_add,
    nest,
    push_neg,
    x,
    y,
)

STRATEGIES = [chain, bottom_up, top_down, fixed_point]


@pytest.mark.parametrize("outer", STRATEGIES)
@pytest.mark.parametrize("inner", STRATEGIES)
@pytest.mark.parametrize("step", [double_neg, SIMPLIFY, lambda term: double_neg(term) or term])
def test_everything_composes_under_one_contract(outer, inner, step):
    strategy = outer(inner(step))
    assert strategy(Neg(Neg(x))) is x
    assert strategy(Add(x, y)) is None


def test_chain_goes_in_order_and_past_those_that_decline():
    term = Add(Num(2), Num(3))
    assert chain(add_to_mul, fold_add, fold_mul)(term) is Num(6)
    assert chain(fold_add, add_to_mul, fold_mul)(term) is Num(5)
    assert chain()(term) is None


def test_a_chain_that_ends_where_it_began_declines():
    assert chain(add_to_mul, mul_to_add)(Add(x, y)) is None


def test_bottom_up_sees_the_new_children():
    term = Add(Add(Num(1), Num(2)), Num(3))
    assert bottom_up(fold_add)(term) is Num(6)
    assert top_down(fold_add)(term) is Add(Num(3), Num(3))


def test_top_down_enters_the_result():
    term = Neg(Add(Add(x, y), x))
    assert top_down(push_neg)(term) is Add(Add(Neg(x), Neg(y)), Neg(x))
    assert bottom_up(push_neg)(term) is Add(Neg(Add(x, y)), Neg(x))


@pytest.mark.parametrize("traversal", [bottom_up, top_down])
def test_a_traversal_visits_a_shared_node_once(traversal):
    seen = []
    traversal(seen.append)(Add(Neg(x), Mul(Neg(x), x)))
    assert len(seen) == 4
    assert traversal(count_up)(Add(Num(0), Num(0))) is Add(Num(1), Num(1))


def test_top_down_stops_a_term_that_keeps_growing():
    @rule
    def wrap(term: Var):
        return Neg(term)

    with pytest.raises(StepLimitError, match="wrap"):
        top_down(wrap, limit=100)(x)


def test_fixed_point_repeats_at_the_root():
    assert fixed_point(double_neg)(nest(Neg, x, 7)) is Neg(x)
    assert fixed_point(double_neg)(Add(Neg(Neg(x)), y)) is None
    assert fixed_point(bottom_up(SIMPLIFY))(Neg(Add(Neg(x), Num(1)))) is Add(x, Num(-1))


def test_fixed_point_has_a_limit():
    assert fixed_point(double_neg, limit=3)(nest(Neg, x, 6)) is x
    with pytest.raises(StepLimitError, match=r"after 2 steps.*double_neg"):
        fixed_point(double_neg, limit=2)(nest(Neg, x, 6))


@pytest.mark.parametrize("inner", [chain, bottom_up, top_down])
def test_fixed_point_names_the_rules_of_a_cycle(inner):
    with pytest.raises(CycleError, match="the rules add_to_mul -> mul_to_add cycle"):
        fixed_point(inner(RuleSet([add_to_mul, mul_to_add])))(Add(x, y))


def test_a_cycle_names_plain_functions_too():
    def swap(term):
        return Add(term.right, term.left)

    with pytest.raises(CycleError, match="the rules swap cycle"):
        fixed_point(swap)(Add(x, y))


def test_a_cycle_names_a_rule_that_runs_a_strategy_inside():
    @rule
    def commute(term: Add):
        return bottom_up(double_neg)(Add(term.right, Neg(Neg(term.left))))

    with pytest.raises(CycleError, match="the rules commute cycle"):
        fixed_point(commute)(Add(x, y))
