"""The peers' environments: where they are, and how to make them."""

import os
import subprocess
import sys
from pathlib import Path

from bench.sides import Side


def cache_directory() -> Path:
    if configured := os.environ.get("XDG_CACHE_HOME"):
        base = Path(configured)
    elif sys.platform == "win32":
        base = Path.home() / "AppData" / "Local"
    elif sys.platform == "darwin":
        base = Path.home() / "Library" / "Caches"
    else:
        base = Path.home() / ".cache"
    return base / "dsp-rewrite" / "peers"


def interpreter(peer: Side) -> Path:
    """The Python of the environment that `install` makes, whether or not it exists yet."""
    inside = "Scripts/python.exe" if sys.platform == "win32" else "bin/python"
    return cache_directory() / peer.name.lower() / inside


def install(peer: Side) -> bool:
    """Make or complete the peer's environment. False if that failed; pip has then said why."""
    python = interpreter(peer)
    steps = [
        [sys.executable, "-m", "venv", str(python.parents[1])],
        [str(python), "-I", "-m", "pip", "install", "--quiet", *peer.requirements],
    ]
    return all(subprocess.run(step, stdout=sys.stderr).returncode == 0 for step in steps)
