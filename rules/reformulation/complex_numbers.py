"""Complex numbers, as pairs of real ones."""

from rewrite import Term, rule
from rules.analysis.counterparts import InRealParts
from rules.analysis.real_parts import RealForm
from rules.analysis.worst_case import Undisciplined


@rule
def complex_to_real(term: Undisciplined) -> Term | None:
    """sup f(x, z)  ->  sup f(a + i b, v + i w) with a + i b = x, and |z| as the 2-norm of (v, w)

    No other rule sees a complex number. An atom without a known real form is refused.
    """
    if not term.is_complex:
        return None
    form = RealForm(term.source, term.function)
    if (worst := term.worst(form.extremum.payoff, form.extremum)) is None:
        return None
    return term.to(worst, form.definitions, plan=InRealParts(worst, form))
