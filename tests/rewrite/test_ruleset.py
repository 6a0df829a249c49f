import copy
import pickle
from itertools import permutations
from typing import Any

import pytest

from rewrite import AmbiguityError, RegistrationError, RuleSet, Term, normalize, rule
from tests.rewrite.algebra import (
    SIMPLIFY,
    Add,
    Binary,
    Box,
    Expr,
    Mul,
    Neg,
    Num,
    Var,
    add_zero,
    fold_add,
    fold_mul,
    x,
    y,
)


@rule
def any_term(term: Term):
    return Box("any_term")


@rule
def any_binary(term: Binary):
    return Box("any_binary")


@rule
def any_add(term: Add):
    return Box("any_add")


@rule
def number_left(term: Add, left: Num):
    return Box("number_left")


@rule
def number_right(term: Add, left: Expr, right: Num):
    return Box("number_right")


def names(rules):
    return [each.name for each in rules]


def test_the_most_specific_rule_wins_in_any_order():
    for order in permutations([any_term, any_binary, any_add, number_left]):
        rules = RuleSet(order)
        assert rules(Add(Num(1), x)) is Box("number_left")
        assert rules(Add(x, y)) is Box("any_add")
        assert rules(Mul(x, y)) is Box("any_binary")
        assert rules(x) is Box("any_term")


def test_a_class_beats_a_union_that_holds_it():
    @rule
    def either(term: Add | Mul):
        return Box("either")

    rules = RuleSet([any_binary, either, any_add])
    assert names(rules.candidates(Add(x, y))) == ["any_add", "either", "any_binary"]


@pytest.mark.parametrize("wildcard", [object, Any])
def test_a_wildcard_is_the_same_as_a_field_left_out(wildcard):
    @rule
    def spelled_out(term: Add, left: wildcard, right: wildcard):
        return Box("spelled_out")

    for first, second in permutations([any_add, spelled_out]):
        rules = RuleSet([first, second, number_left])
        assert list(rules.candidates(Add(Num(1), x))) == [number_left, first, second]


def test_declining_passes_to_the_next_most_specific_rule():
    rules = RuleSet([any_add, add_zero])
    assert rules(Add(x, Num(0))) is x
    assert rules(Add(x, Num(1))) is Box("any_add")
    assert RuleSet([add_zero])(Add(x, Num(1))) is None


def test_rules_with_one_pattern_go_in_the_order_of_the_set():
    assert RuleSet([add_zero, number_right])(Add(x, Num(0))) is x
    assert RuleSet([number_right, add_zero])(Add(x, Num(0))) is Box("number_right")
    assert RuleSet([add_zero]).extend(number_right)(Add(x, Num(0))) is Box("number_right")


def test_dispatch_sees_the_class_of_data():
    @rule
    def whole(term: Box, content: int):
        return Num(content)

    @rule
    def text(term: Box, content: str):
        return Var(content)

    rules = RuleSet([whole, text])
    assert [rules(Box(content)) for content in (1, "x", 1.0)] == [Num(1), x, None]


def test_a_class_defined_after_the_first_dispatch_is_matched():
    rules = RuleSet([any_binary])
    rules(Add(x, y))

    class Power(Binary):
        pass

    assert rules(Power(x, y)) is Box("any_binary")


def test_an_ambiguity_gives_both_names_and_locations():
    rules = RuleSet([number_left, number_right, any_add])
    for run in (rules, lambda term: normalize(term, rules)):
        with pytest.raises(AmbiguityError) as caught:
            run(Add(Num(1), Num(2)))
        message = str(caught.value)
        assert "Add(Num(1), Num(2))" in message
        for each in (number_left, number_right):
            assert each.name in message and each.location in message
        assert "any_add" not in message
    assert rules(Add(Num(1), x)) is Box("number_left")


def test_a_rule_for_the_shared_case_settles_an_ambiguity():
    assert RuleSet([number_left, number_right, fold_add])(Add(Num(1), Num(2))) is Num(3)


def test_an_ambiguity_returns_when_the_shared_case_declines():
    @rule
    def decline(term: Add, left: Num, right: Num):
        return None

    with pytest.raises(AmbiguityError):
        RuleSet([number_left, number_right, decline])(Add(Num(1), Num(2)))


def test_a_duplicate_name_is_refused_with_both_locations():
    @rule
    def fold_add(term: Neg):
        return None

    with pytest.raises(RegistrationError, match=r"fold_add.*test_ruleset.py.*fold_add.*algebra.py"):
        SIMPLIFY.extend(fold_add)
    with pytest.raises(RegistrationError, match="fold_add"):
        SIMPLIFY.replace("fold_mul", fold_add)
    assert SIMPLIFY.replace("fold_add", fold_add)["fold_add"] is fold_add


def test_a_plain_function_is_refused():
    with pytest.raises(RegistrationError, match="@rule"):
        RuleSet([fold_add.function])


def test_rule_sets_are_values():
    term = Add(Num(1), Num(2))
    base = RuleSet([fold_add, fold_mul])
    assert base(term) is Num(3)
    assert base.drop("fold_add")(term) is base.drop(fold_add)(term) is None
    assert names(base.replace(fold_add, any_add)) == ["any_add", "fold_mul"]
    assert base.replace(fold_add, any_add)(term) is Box("any_add")
    assert base.extend(any_term)(x) is Box("any_term")
    assert (base(term), base(x), list(base)) == (Num(3), None, [fold_add, fold_mul])


def test_a_rule_set_is_a_collection():
    rules = RuleSet(iter([fold_add, fold_mul]))
    assert len(rules) == 2
    assert fold_add in rules and "fold_add" in rules
    assert add_zero not in rules and "add_zero" not in rules
    assert rules["fold_mul"] is fold_mul
    assert repr(rules) == "RuleSet(fold_add, fold_mul)"


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(RegistrationError, match=r"fold_sum.*fold_add, fold_mul"):
        SIMPLIFY.drop("fold_sum")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_used_rule_set_can_be_sent_to_another_process(clone):
    class Unpicklable:
        pass

    rules = RuleSet(SIMPLIFY)
    rules(Box(Unpicklable()))
    assert list(clone(rules)) == list(SIMPLIFY)
