"""A toy algebra for the engine's tests: integer arithmetic with variables."""

from rewrite import RuleSet, Term, rule, walk


class Expr(Term):
    pass


class Num(Expr):
    value: int


class Var(Expr):
    name: str


class Neg(Expr):
    inner: Expr


class Binary(Expr):
    left: Expr
    right: Expr


class Add(Binary):
    pass


class Mul(Binary):
    pass


class Sum(Expr):
    parts: tuple[Expr, ...]


class Box(Expr):
    content: object
    label: str = "box"


x, y = Var("x"), Var("y")


@rule
def fold_add(term: Add, left: Num, right: Num):
    """m + n  ->  their sum"""
    return Num(left.value + right.value)


@rule
def fold_mul(term: Mul, left: Num, right: Num):
    return Num(left.value * right.value)


@rule
def fold_neg(term: Neg, inner: Num):
    return Num(-inner.value)


@rule
def add_zero(term: Add, left: Expr, right: Num):
    return left if right.value == 0 else None


@rule
def double_neg(term: Neg, inner: Neg):
    return inner.inner


@rule
def push_neg(term: Neg, inner: Add):
    return Add(Neg(inner.left), Neg(inner.right))


@rule
def count_up(term: Num):
    return Num(term.value + 1)


@rule
def add_to_mul(term: Add):
    return Mul(term.left, term.right)


@rule
def mul_to_add(term: Mul):
    return Add(term.left, term.right)


SIMPLIFY = RuleSet([fold_add, fold_mul, fold_neg, add_zero, double_neg, push_neg])


def nest(wrap, term, times):
    for _ in range(times):
        term = wrap(term)
    return term


def size(term):
    return sum(1 for _ in walk(term))
