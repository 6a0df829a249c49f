"""What a measurement gives: a time, or the reason why there is none."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    MISSING = "missing"
    CANNOT_STATE = "no model"
    FAILED = "failed"
    TIMED_OUT = "timed out"
    OTHER_VALUE = "other value"


class Unmeasured(Exception):
    """Raised where a measurement is made, and kept in its place in the results."""

    def __init__(self, status: Status, detail: str) -> None:
        super().__init__(f"{status}: {detail}")
        self.status = status
        self.detail = detail


@dataclass(frozen=True)
class Timing:
    seconds: float
    value: float | None = None  # the optimal value, if the model was solved


Outcome = Timing | Unmeasured


@dataclass(frozen=True)
class Row:
    """One workload at one size. Each phase maps the name of a side to its outcome."""

    workload: str
    size: int
    compile: dict[str, Outcome]
    total: dict[str, Outcome]


def seconds(outcome: Outcome) -> float:
    if isinstance(outcome, Unmeasured):
        raise outcome
    return outcome.seconds


def ratio(outcomes: dict[str, Outcome], side: str, baseline: str) -> float | None:
    above, below = outcomes.get(side), outcomes.get(baseline)
    if isinstance(above, Timing) and isinstance(below, Timing):
        return above.seconds / below.seconds
    return None
