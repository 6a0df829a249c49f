"""The sides of the comparison."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Side:
    name: str
    model: str  # the field of `Models` that it builds
    imports: tuple[str, ...]  # the first is the library that the model is handed
    distributions: tuple[str, ...]  # whose versions are reported; they must be installed
    requirements: tuple[str, ...] = ()  # what a peer's own environment holds

    @property
    def is_peer(self) -> bool:
        return bool(self.requirements)


OURS = Side("ours", "saddle", ("dsp",), ("cvxpy", "clarabel"))
HAND = Side("hand", "hand", ("cvxpy",), ("cvxpy", "clarabel"))
DSP_CVXPY = Side(
    "dsp-cvxpy",
    "saddle",
    ("dsp",),
    ("dsp-cvxpy", "cvxpy", "clarabel"),
    requirements=("dsp-cvxpy==0.4.2", "cvxpy==1.7.5"),
)
RSOME = Side(
    "RSOME",
    "rsome",
    ("rsome", "rsome.ro", "rsome.dro", "rsome.eco_solver"),
    ("rsome", "ecos"),
    # RSOME does not use CVXPY, but the modules that hold the workloads import it.
    requirements=("rsome==1.3.1", "ecos", "cvxpy"),
)
HAND_BESIDE_DSP = Side("hand, with dsp imported", "hand", ("cvxpy", "dsp"), ("cvxpy",))

PEERS = (DSP_CVXPY, RSOME)
SIDES = {side.name: side for side in (OURS, HAND, *PEERS, HAND_BESIDE_DSP)}
