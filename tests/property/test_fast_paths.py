"""Every fast path agrees with the general rule, and with plain CVXPY, near misses included."""

from collections import Counter
from functools import partial

from tests.property.campaign import Campaign
from tests.property.fast_paths import Comparison
from tests.property.sets import BOUNDED
from tests.rules.samples import SHORTCUTS

# A run of this many cases must have compared every optional rule.
THOROUGH = 200


def test_fast_paths_agree_with_the_general_rule(capsys):
    counts = Counter()
    campaign = Campaign(partial(Comparison, counts), BOUNDED, quick=len(BOUNDED))
    campaign.run()
    compared = {name: counts[name] for name in SHORTCUTS}
    with capsys.disabled():
        print(f"\n\nFast paths\n{campaign.report()}")
        print("fired and compared:", ", ".join(f"{name} {n}" for name, n in compared.items()))
    campaign.assert_passed()
    if campaign.cases.total() >= THOROUGH:
        assert all(compared.values()), "no generated case makes some optional rule fire"
