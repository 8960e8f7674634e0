"""Time and memory of whole processes, for the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

BRAINNORM = (sys.executable, "-m", "brainnorm")


@dataclass(frozen=True)
class Cost:
    seconds: float
    largest_process_mb: float
    all_processes_mb: float


def run(command: Sequence[object]) -> Cost:
    """Run a command to its end, sampling the resident memory of it and its children."""
    largest = together = 0
    start = time.perf_counter()
    process = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
            largest, together = max(largest, *sizes), max(together, sum(sizes))
        with suppress(psutil.TimeoutExpired):
            if code := process.wait(0.05):
                sys.exit(f"{command} ended with {code}.")
            return Cost(time.perf_counter() - start, largest / 1e6, together / 1e6)
