import copy
import functools
import pickle
from collections.abc import Sequence
from numbers import Number
from typing import Any, Literal, Protocol, runtime_checkable

import pytest
from plum import parametric

from rewrite import RegistrationError, RewriteError, RuleError, RuleSet, Term, normalize, rule
from tests.rewrite.algebra import Add, Box, Expr, Mul, Neg, Num, Var, add_zero, fold_add, x, y


@runtime_checkable
class Named(Protocol):
    name: str


@parametric
class Tagged:
    pass


def with_content(annotation):
    def unbox(term: Box, content: annotation):
        return x

    return unbox


def undecorated(term: Neg):
    return term.inner


def test_a_rule_gives_a_term_or_none():
    assert fold_add(Add(Num(1), Num(2))) is Num(3)
    assert fold_add(Add(Num(1), x)) is None
    assert fold_add(Mul(Num(1), Num(2))) is None
    assert add_zero(Add(x, Num(1))) is None


def test_returning_the_same_term_is_declining():
    @rule
    def keep(term: Term):
        return term

    assert keep(x) is None
    assert normalize(x, RuleSet([keep])) is x


def test_a_rule_knows_its_name_docstring_and_place():
    assert fold_add.name == "fold_add"
    assert fold_add.__doc__ == "m + n  ->  their sum"
    path, line = fold_add.location.rsplit(":", 1)
    with open(path) as file:
        assert "def fold_add" in "".join(file.readlines()[int(line) - 1 : int(line) + 1])


def test_unions_and_strings_are_patterns():
    @rule
    def first(term: Add | Mul, left: "Num | Var"):
        return left

    assert first(Add(x, y)) is first(Mul(x, y)) is x
    assert first(Add(Neg(x), y)) is None


def test_a_general_rule_skips_terms_with_too_few_fields():
    @rule
    def second(term: Term, left: Expr, right: Expr):
        return right

    assert second(Add(x, y)) is y
    assert second(Neg(x)) is None


@pytest.mark.parametrize("annotation", [int, int | None, Number, object, Any])
def test_data_fields_are_matched_by_class(annotation):
    assert rule(with_content(annotation))(Box(1)) is x


@pytest.mark.parametrize(
    "annotation",
    [
        Literal[0],
        tuple[int, ...],
        Sequence[Term],
        type[Num],
        Named,
        Tagged[int],
        int | Literal["a"],
    ],
    ids=str,
)
def test_a_signature_that_breaks_the_cache_is_refused(annotation):
    with pytest.raises(RegistrationError, match=r"unbox.*test_rule.py:\d+.*content.*cache"):
        rule(with_content(annotation))


def test_ill_formed_patterns_are_refused():
    def bare(term): ...
    def starred(term: Add, *rest: Expr): ...
    def keyword(term: Add, *, left: Expr): ...
    def empty(): ...
    def headless(term: int): ...
    def too_long(term: Neg, inner: Expr, extra: Expr): ...
    def unknown(term: "Missing"): ...  # noqa: F821

    for function, reason in [
        (bare, "`term` must be positional and annotated"),
        (starred, "`rest` must be positional"),
        (keyword, "`left` must be positional"),
        (empty, "must be a Term class"),
        (headless, "must be a Term class"),
        (too_long, "more parameters than its term has fields"),
        (unknown, "Missing.*TYPE_CHECKING"),
    ]:
        with pytest.raises(RegistrationError, match=f"{function.__name__}.*{reason}"):
            rule(function)


@pytest.mark.parametrize("thing", [fold_add, functools.partial(undecorated), "fold_add"])
def test_only_a_function_can_become_a_rule(thing):
    with pytest.raises(RegistrationError, match="function"):
        rule(thing)


def test_a_wrapped_function_keeps_its_own_location():
    @functools.wraps(fold_add.function)
    def logged(*arguments):
        return fold_add.function(*arguments)

    assert rule(logged).location == fold_add.location
    assert rule(logged)(Add(Num(1), Num(2))) is Num(3)


def test_a_failure_names_the_rule_the_term_and_the_cause():
    @rule
    def invert(term: Num):
        return Num(1 // term.value)

    with pytest.raises(RuleError) as caught:
        normalize(Add(x, Num(0)), RuleSet([invert]))
    for part in ("invert", "test_rule.py", "Num(0)", "ZeroDivisionError"):
        assert part in str(caught.value)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_result_that_is_no_term_is_an_error():
    @rule
    def unwrap(term: Num):
        return term.value

    with pytest.raises(RuleError, match=r"(?s)unwrap.*returned 0.*Num\(0\)"):
        unwrap(Num(0))


def test_a_rewrite_error_passes_through_unwrapped():
    class Refusal(RewriteError):
        pass

    @rule
    def refuse(term: Var):
        raise Refusal(term.name)

    with pytest.raises(Refusal, match=r"^x$"):
        normalize(Neg(x), RuleSet([refuse]))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_rules_can_be_sent_to_other_processes(clone):
    assert clone(fold_add) is fold_add
    assert clone(rule(undecorated))(Neg(x)) is x


def test_a_rule_declares_that_it_is_a_shortcut():
    def keep(term: Term) -> Term:
        return term

    assert rule(shortcut=True)(keep).shortcut and not rule(keep).shortcut
