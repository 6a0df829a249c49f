"""One side in a process of its own, which can be given a time limit and can crash alone."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from bench.outcomes import Status, Unmeasured
from bench.sides import Side

STARTUP_LIMIT = 120.0


def command(side: Side, python: str | Path = sys.executable) -> list[str]:
    """A peer runs isolated, so that neither PYTHONPATH nor the directory can bring in our `dsp`."""
    script = Path(__file__).with_name("serve.py")
    return [str(python), "-I" if side.is_peer else "-P", str(script), side.name]


class Connection:
    """A running process that answers each line of JSON with another."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.log = tempfile.TemporaryFile()  # noqa: SIM115  (it lives until `close`)
        try:
            self.process = subprocess.Popen(
                arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self.log, text=True
            )
        except OSError as error:
            self.log.close()
            raise Unmeasured(Status.MISSING, f"cannot run its Python: {error.strerror}") from error
        self.lines: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                if line.startswith("{"):
                    self.lines.put(line)
        self.lines.put(None)

    def send(self, request: dict[str, Any]) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # `receive` reports a process that has died
            print(json.dumps(request), file=self.process.stdin, flush=True)

    def receive(self, limit: float) -> dict[str, Any]:
        try:
            line = self.lines.get(timeout=limit)
        except queue.Empty:
            raise Unmeasured(Status.TIMED_OUT, f"no answer within {limit:g} s") from None
        if line is None:
            code = self.process.wait()
            self.log.seek(max(0, self.log.seek(0, os.SEEK_END) - 200))
            last = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
            raise Unmeasured(Status.FAILED, ": ".join([f"its process exited with {code}", *last]))
        return json.loads(line)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        assert self.process.stdin
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.log.close()


class Worker:
    """Starts its process when first asked, and again after a timeout or a crash."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.arguments = arguments
        self.versions: dict[str, str] = {}
        self.connection: Connection | None = None
        self.unavailable: Unmeasured | None = None

    def ask(self, probe: str, *arguments: Any, limit: float) -> Any:
        """The result of a method of `Probes`. Raises `Unmeasured` if there is none."""
        connection = self.connection or self._start()
        connection.send({"probe": probe, "arguments": arguments})
        try:
            reply = connection.receive(limit)
        except Unmeasured:
            self.close()
            raise
        return unpack(reply)

    def _start(self) -> Connection:
        if self.unavailable:
            raise self.unavailable
        try:
            self.connection = Connection(self.arguments)
            self.versions = unpack(self.connection.receive(STARTUP_LIMIT))
        except Unmeasured as error:
            self.close()
            self.unavailable = error
            raise
        return self.connection

    def close(self) -> None:
        if self.connection:
            self.connection.close()
            self.connection = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def unpack(reply: dict[str, Any]) -> Any:
    if "status" in reply:
        raise Unmeasured(Status(reply["status"]), reply["detail"])
    return reply["result"]
