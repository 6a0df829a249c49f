import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rewrite import CycleError, RuleSet, Trace, fixed_point, normalize, rule
from tests.rewrite.algebra import SIMPLIFY, Add, Neg, Num, Var, nest, x, y

THREADS = 4


@pytest.fixture
def together():
    """Runs a job in several threads that start at once and are switched often."""
    start = threading.Barrier(THREADS)

    def run(job):
        def work(index):
            start.wait()
            return job(index)

        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(work, range(THREADS)))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield run
    sys.setswitchinterval(interval)


def test_threads_that_build_equal_terms_get_one_object(together):
    built = together(lambda _: [Neg(Var(f"v{index}")) for index in range(3000)])
    assert all(len(set(map(id, terms))) == 1 for terms in zip(*built, strict=True))


def test_terms_stay_unique_while_other_threads_free_them(together):
    def churn(_):
        return all(Neg(Num(index % 3)) is Neg(Num(index % 3)) for index in range(3000))

    assert all(together(churn))


def test_threads_share_a_fresh_rule_set(together):
    rules = RuleSet(SIMPLIFY)

    def count(index):
        trace = Trace()
        term = nest(lambda term: Add(term, Num(1)), Num(0), 200 + index)
        return normalize(term, rules, trace=trace), len(trace.steps)

    assert together(count) == [(Num(200 + i), 200 + i) for i in range(THREADS)]


def test_an_extension_stays_in_its_thread(together):
    def substitute(index):
        @rule
        def bind(term: Var):
            return Num(index)

        return normalize(nest(Neg, x, 200), SIMPLIFY.extend(bind))

    assert together(substitute) == [Num(index) for index in range(THREADS)]
    assert normalize(x, SIMPLIFY) is x


def test_a_cycle_names_only_its_own_threads_rules(together):
    def cycle(index):
        def turn(term):
            return Add(Num((term.left.value + 1) % 500), y)

        turn.__name__ = f"turn_{index}"
        with pytest.raises(CycleError, match=f"the rules turn_{index} cycle"):
            fixed_point(turn)(Add(Num(0), y))

    together(cycle)
