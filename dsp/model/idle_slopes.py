"""The slopes of decision rules on uncertain entries that cannot move."""

from collections.abc import Iterable, Iterator, Sequence

import cvxpy as cp
import numpy as np

from dsp.model.adaptive import adaptive
from rules.analysis.preference import Declined
from rules.analysis.real_parts import holds_complex
from rules.base import adapter
from rules.base.errors import ValuesNeeded
from rules.base.tolerances import ROUNDING
from rules.base.trees import Node, nodes
from rules.language.extremum import Extremum
from rules.language.randomness import Components, Mixture, has_distributions
from rules.language.recourse import Recourse
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import read

# A bound above this may stand for no bound, and says nothing of the rounding in other entries.
_LARGEST_UNIT = 1e6
# The rounding in a mean or a deviation of thousands of samples, as a share of the mean.
_SUMMED = 1e-11
# What rounding leaves of a zero among numbers of up to a thousand.
_NOISE = 2e-13


def without_idle_slopes(roots: Sequence[Node]) -> dict[int, cp.Expression]:
    """Each decision rule's slopes, by id, with zeros on the uncertain entries that cannot move.

    Such a slope would repeat the base, or grow to 1e10 on an entry that moves by rounding. An entry
    cannot move if it has one value in all the sets and at all the points where the problem uses
    the rule. A rule whose slopes the problem uses in any other way keeps them all.
    """
    rules: dict[int, adaptive] = {}
    users: dict[int, list[Extremum]] = {}
    points: dict[int, list[list[Floats]]] = {}
    bare = set()
    for node, extremum in _with_extrema(roots):
        if isinstance(node, cp.Variable):
            bare.add(node.id)
        elif type(node) is adaptive and extremum is not None:
            rules[node._base.id] = node
            users.setdefault(node._base.id, []).append(extremum)
        elif hasattr(node, "rule_at"):
            points.setdefault(node.rule_at[0]._base.id, []).append(node.rule_at[1])
    found, sets = {}, dict[tuple[int, ...], Uncertainty]()
    for key, rule in rules.items():
        if rule._slopes is None or rule._slopes.id in bare:
            continue
        seen = points.get(key, [])
        if key in bare:  # the base is the rule at zero
            seen.append([np.zeros(variable.size) for variable in rule._on])
        try:
            moves = _moving(rule, (s for e in users[key] for s in _supports(e, sets)), seen)
        except (Declined, ValuesNeeded):
            continue
        if not moves.all():
            kept = np.broadcast_to(moves, rule._slopes.shape[::-1]).T
            found[rule._slopes.id] = cp.multiply(1.0 * kept, rule._slopes)
    return found


def _with_extrema(roots: Sequence[Node]) -> Iterator[tuple[Node, Extremum | None]]:
    """The nodes outside the decision rules, each with the innermost extremum that holds it."""
    waiting: list[tuple[Sequence[Node], Extremum | None]] = [(roots, None)]
    seen = set()
    while waiting:
        trees, extremum = waiting.pop()
        for node in nodes(trees, _below):
            yield node, extremum
            if hasattr(node, "is_extremum") and id(node) not in seen:
                seen.add(id(node))
                waiting.append(([node.payoff], node))


def _below(node: Node) -> Sequence[Node]:
    kind = type(node)
    if kind is adaptive or hasattr(node, "rule_at") or hasattr(node, "is_extremum"):
        return ()
    if kind is Recourse:
        return node.parts
    return node.args if kind.variables is adapter.VARIABLES_OF_ARGUMENTS else node.variables()


def _supports(
    extremum: Extremum, known: dict[tuple[int, ...], Uncertainty]
) -> Iterator[Uncertainty]:
    """Sets whose union holds every value that can occur: one, or one for each component."""
    mixture = next((c for c in extremum.constraints if isinstance(c, Mixture)), None)
    for part in [[]] if mixture is None else mixture.parts:
        given, local = [*extremum.constraints, *part], extremum.local_variables
        if (key := tuple(map(id, [*given, *local]))) not in known:
            plain = [
                c for c in given if not isinstance(c, Components) and not has_distributions([c])
            ]
            if holds_complex([*plain, *local]):
                raise Declined
            known[key] = Uncertainty.of(Extremum.of_set(plain, local))
        yield known[key]


def _moving(rule: adaptive, sets: Iterable[Uncertainty], points: list[list[Floats]]) -> Ints:
    """For each slope, whether its entry takes two values among some sets and points."""
    seen, moves = [[point[k] for point in points] for k in range(len(rule._on))], np.zeros(0, bool)
    for each in sets:
        for variable, values in zip(rule._on, seen, strict=True):
            values[:] = [*_ends(np.vstack([*values, _outer_box(variable, each)]))]
        if (moves := np.concatenate([_differ(*ends) for ends in seen])[rule._columns]).all():
            break
    return moves


def _ends(values: Floats) -> tuple[Floats, Floats]:
    return values.min(axis=0), values.max(axis=0)


def _outer_box(variable: cp.Variable, the_set: Uncertainty) -> Floats:
    """A lower and an upper bound on each entry, row by row."""
    entries, ends = read(variable), np.zeros((2, variable.size))
    ends[:, entries.rows] = the_set.outer_box(entries.columns)
    return ends[:, np.arange(variable.size).reshape(variable.shape, order="F").ravel()]


def _differ(lower: Floats, upper: Floats) -> Ints:
    """Which of a variable's entries have a range that is more than rounding."""
    sizes = np.nan_to_num(np.maximum(np.abs(lower), np.abs(upper)), posinf=0)
    # Only a range about zero, as sin(pi) gives, has no size of its own to be judged by.
    is_about_zero = ((lower <= 0) & (upper >= 0)) | (sizes <= _NOISE)
    unit = sizes[sizes <= _LARGEST_UNIT].max(initial=0) * is_about_zero
    return ~(upper - lower <= np.maximum(_SUMMED * sizes, ROUNDING * unit))
