import random

import pytest

from rewrite import CycleError, RuleSet, Step, StepLimitError, Term, Trace, normalize, rule, walk
from tests.rewrite.algebra import (
    SIMPLIFY,
    Add,
    Mul,
    Neg,
    Num,
    Sum,
    Var,
    add_to_mul,
    count_up,
    mul_to_add,
    nest,
    x,
    y,
)


def test_rewrites_to_a_normal_form():
    term = Neg(Add(Neg(x), Mul(Num(0), Add(Num(2), Num(3)))))
    assert normalize(term, SIMPLIFY) is x


def test_a_normal_term_is_returned_as_it_is():
    assert normalize(Add(x, y), SIMPLIFY, limit=0) is Add(x, y)
    assert normalize(Neg(Neg(x)), RuleSet()) is Neg(Neg(x))


def test_children_in_a_tuple_are_rewritten():
    assert normalize(Sum([Neg(Neg(x)), y, Neg(Num(1))]), SIMPLIFY) is Sum([x, y, Num(-1)])


def test_a_rule_sees_each_node_once_with_normal_children():
    seen = []

    @rule
    def watch(term: Term):
        seen.append(term)

    shared = Add(x, Neg(Neg(y)))
    normalize(Mul(shared, Mul(Add(x, y), shared)), SIMPLIFY.extend(watch))
    normal = Add(x, y)
    assert seen == [x, y, Neg(y), normal, Mul(normal, normal), Mul(normal, Mul(normal, normal))]


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_keep_their_value(seed):
    """Python's integers are the reference, and much sharing must not pass for a cycle."""
    rng = random.Random(seed)
    pool = [(x, 3), (y, -7), (Num(0), 0), (Num(2), 2)]
    for _ in range(40):
        (a, m), (b, n) = rng.choices(pool, k=2)
        pool.append(rng.choice([(Neg(a), -m), (Add(a, b), m + n), (Mul(a, b), m * n)]))

    @rule
    def substitute(term: Var):
        return Num({"x": 3, "y": -7}[term.name])

    terms, values = zip(*pool, strict=True)
    normal = normalize(Sum(terms), SIMPLIFY)
    assert all(SIMPLIFY(node) is None for node in walk(normal))
    assert normalize(normal, SIMPLIFY.extend(substitute)) is Sum([Num(v) for v in values])


def test_the_limit_counts_firings():
    term = nest(lambda term: Add(term, Num(1)), Num(0), 5)
    assert normalize(term, SIMPLIFY, limit=5) is Num(5)
    with pytest.raises(StepLimitError, match="after 4 steps"):
        normalize(term, SIMPLIFY, limit=4)


def test_the_limit_names_the_rules_still_firing():
    with pytest.raises(StepLimitError, match=r"after 500 steps.*count_up") as caught:
        normalize(Add(Neg(Neg(x)), Num(0)), SIMPLIFY.extend(count_up), limit=500)
    assert "double_neg" not in str(caught.value)


def test_a_cycle_names_its_rules_and_its_term():
    with pytest.raises(CycleError) as caught:
        normalize(Neg(Add(Neg(Neg(x)), y)), SIMPLIFY.extend(add_to_mul, mul_to_add))
    assert "the rules add_to_mul -> mul_to_add cycle" in str(caught.value)
    assert "Add(Var('x'), Var('y'))" in str(caught.value)


def test_a_rule_that_wraps_its_own_term_is_a_cycle():
    @rule
    def wrap(term: Var):
        return Neg(Neg(term))

    with pytest.raises(CycleError, match=r"wrap.*Var\('x'\)"):
        normalize(x, SIMPLIFY.extend(wrap))


def test_a_rule_may_run_the_driver_itself():
    @rule
    def simplify_product(term: Mul):
        return normalize(term, SIMPLIFY)

    term = Add(Mul(Num(2), Neg(Num(3))), Num(0))
    assert normalize(term, RuleSet([simplify_product])) is Add(Num(-6), Num(0))


def test_the_trace_holds_each_firing_in_order():
    trace = Trace()
    normalize(Add(Neg(Neg(x)), Add(Num(1), Num(-1))), SIMPLIFY, trace=trace)
    assert trace.steps == [
        Step("double_neg", Neg(Neg(x)), x),
        Step("fold_add", Add(Num(1), Num(-1)), Num(0)),
        Step("add_zero", Add(x, Num(0)), x),
    ]


def test_the_profile_adds_up_runs_and_lists_rules_that_declined():
    trace = Trace()
    for _ in range(2):
        normalize(Add(Neg(Neg(x)), Num(1)), SIMPLIFY, trace=trace)
    profile = trace.profile()
    assert {name: count for name, (count, _) in profile.items()} == {"double_neg": 2, "add_zero": 0}
    seconds = [seconds for _, seconds in profile.values()]
    assert seconds == sorted(seconds, reverse=True)


def test_the_trace_survives_a_failure():
    trace = Trace()
    with pytest.raises(CycleError):
        normalize(Add(x, y), RuleSet([add_to_mul, mul_to_add]), trace=trace)
    assert [step.rule for step in trace.steps] == ["add_to_mul", "mul_to_add"]
