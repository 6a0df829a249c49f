"""Running many cases, counting their verdicts, and deciding whether the run passes.

DSP_PROPERTY_CASES is the number of cases of each property. DSP_PROPERTY_REPLAY runs the one case
that a report names, as in `weighted_norm2:1234`.
"""

import math
import os
import traceback
from collections import Counter, defaultdict

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from tests.property.verdicts import CRASH, FAILURE, RIGHT, UNCERTIFIED, VERDICTS, WRONG, judge

# The share of each kind of check that must run to its end, rather than stop at a solver.
LEAST_CHECKED = 0.6


class Campaign:
    """Cases `build(lead, seed)`, each with named checks. The leads take turns, so all appear."""

    def __init__(self, build, leads, quick):
        self.build, self.leads = build, list(leads)
        self.wanted = int(os.environ.get("DSP_PROPERTY_CASES", quick))
        self.replay = os.environ.get("DSP_PROPERTY_REPLAY")
        self.cases, self.checks = Counter(), defaultdict(Counter)
        self.stops, self.faults = defaultdict(list), []

    def run(self):
        """A fault does not end the run, so that the counts are complete."""
        if self.replay:
            lead, seed = self.replay.split(":")
            if lead not in self.leads:
                pytest.skip("the case belongs to the other property")
            self._run_case(lead, int(seed))
            return

        @settings(
            max_examples=math.ceil(self.wanted / len(self.leads)),
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.integers(0, 2**32 - 1))
        def one_for_each_lead(seed):
            for lead in self.leads[: self.wanted - self.cases.total()]:
                self._run_case(lead, seed)

        one_for_each_lead()

    def _run_case(self, lead, seed):
        case, verdicts = self.build(lead, seed), []
        for name, check in case.checks().items():
            verdict, error = judge(check)
            verdicts.append(verdict)
            self.checks[name][verdict] += 1
            if verdict in (WRONG, CRASH) or (self.replay and error):
                trace = "".join(traceback.format_exception(error, limit=-6))
                self.faults.append(f"{lead}:{seed}, {name}: {verdict}\n{case}\n{trace}")
            elif error:
                cause = str(error).split(":")[0] if verdict == UNCERTIFIED else str(error)
                cause = "library: a value may be inaccurate" if "The value of" in cause else cause
                self.stops[cause[:70]].append(f"{lead}:{seed}")
        self.cases[max(verdicts, key=VERDICTS.index)] += 1

    def report(self):
        lines = [" " * 16 + "".join(f"{verdict:>16}" for verdict in VERDICTS)]
        for name, counts in {f"{self.cases.total()} cases": self.cases, **self.checks}.items():
            lines.append(f"{name:16}" + "".join(f"{counts[verdict]:16}" for verdict in VERDICTS))
        for cause, cases in self.stops.items():
            lines.append(f"{len(cases):5} x {cause} ({', '.join(list(dict.fromkeys(cases))[:3])})")
        return "\n".join(lines)

    def assert_passed(self):
        if self.faults:
            pytest.fail("\n".join(self.faults), pytrace=False)
        assert self.replay or self.cases.total() == self.wanted > 0
        for name, counts in self.checks.items():
            stopped = counts[FAILURE] + counts[UNCERTIFIED]
            assert counts[RIGHT] >= LEAST_CHECKED * counts.total(), (
                f"too few were checked: solvers stopped {stopped} of {counts.total()} in {name}"
            )
