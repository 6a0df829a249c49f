"""The hardware and the software of a run, to print under its figures."""

import os
import platform
from collections.abc import Mapping
from pathlib import Path


def processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def describe(versions: Mapping[str, Mapping[str, str]]) -> str:
    """`versions` maps each side to those of its distributions."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count()
    lines = [
        f"Measured on {processor()}, {cores} cores, {platform.system()}, "
        f"Python {platform.python_version()}."
    ]
    for side, installed in versions.items():
        if installed:
            lines.append(f"- {side}: " + ", ".join(f"{n} {v}" for n, v in installed.items()))
    return "\n".join(lines)
