"""Products of the two players' affine expressions."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.sparse.indices import distinct
from rules.sparse.reader import Reader, products
from rules.terms.functions import Pairing, Product


@rule
def elementwise_product(term: Product, expression: cp.multiply) -> Term:
    """multiply(F, G)  ->  the pairing with F_i G_i in row i"""
    reader = Reader()
    left, right = (reader.broadcast(arg, expression.shape) for arg in expression.args)
    return Pairing(left, right, np.arange(expression.size), expression.size)


@rule
def matrix_product(term: Product) -> Term:
    """F @ G  ->  the pairing of the entries that multiply; so too for kron and convolve"""
    expression = term.expression
    left, right = map(Reader(), expression.args)
    filled = distinct(left.rows)[0]
    which, matched, rows = products(expression, 0, filled, distinct(right.rows)[0])
    return Pairing(left.take(filled[which]), right.take(matched), rows, expression.size)
