"""Run a command in a process of its own, where something goes wrong at a chosen moment.

A mishap is written WHAT@MOMENT, or WHAT@MOMENT#N for the nth such moment. Moments follow from the
command's progress and from the files that it touches, never from the clock.

WHAT    kill, interrupt (Ctrl-C), worker (one is killed), limit (no file may pass 2 kB),
        fill (the output's disk is really filled; only for a small disk made for the purpose)
MOMENT  start (the folder is taken), spawn (a worker is starting), work (a subject or step is done),
        stage (results are about to be written), report (it is half written), publish (a file is
        about to move into place)
"""

import errno
import io
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

KILLED = 137
EXIT_CODES = {"kill": KILLED, "interrupt": 130, "limit": 1, "fill": 1, "worker": 0}
_ROOM_BYTES = 2048


def run(mishaps, words, folder, output, scratch):
    """The ended process. It returns only once every worker has ended too, as they share pipes."""
    try:
        return subprocess.run(
            [sys.executable, "-B", __file__, mishaps, *words, "-o", str(output)],
            cwd=folder,
            env=os.environ | dict.fromkeys(("TMPDIR", "TEMP"), str(scratch)),
            capture_output=True,
            encoding="utf-8",
            start_new_session=True,
            timeout=900,
            check=False,
        )
    finally:
        _ballast(output).unlink(missing_ok=True)


def expected_code(mishaps):
    return EXIT_CODES[mishaps.split()[-1].partition("@")[0]] if mishaps else 0


def _ballast(output):
    return Path(output).with_name("ballast")


def _happen(what, output):
    print(f"Mishap: {what}", file=sys.stderr, flush=True)
    if what == "kill":
        os._exit(KILLED)  # As with SIGKILL, nothing is flushed or tidied.
    elif what == "interrupt" and os.name == "posix":
        os.killpg(os.getpid(), signal.SIGINT)  # As a terminal does: the workers get it too.
    elif what == "interrupt":
        signal.raise_signal(signal.SIGINT)
    elif what == "worker":
        multiprocessing.active_children()[0].kill()
    elif what == "fill":
        with suppress(OSError), _ballast(output).open("wb", buffering=0) as ballast:
            while ballast.write(bytes(1 << 20)):
                pass
        os.truncate(_ballast(output), max(0, _ballast(output).stat().st_size - 8 * _ROOM_BYTES))
    elif os.name == "posix":
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (_ROOM_BYTES, _ROOM_BYTES))
    else:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _main(mishaps, *words):
    waiting, seen = {}, Counter()
    for mishap in mishaps.split():
        what, _, moment = mishap.partition("@")
        waiting[moment if "#" in moment else f"{moment}#1"] = what

    def reach(moment):
        seen[moment] += 1
        if what := waiting.pop(f"{moment}#{seen[moment]}", None):
            _happen(what, words[-1])

    def watch_files(event, arguments):
        if event == "open" and str(arguments[0]).endswith("manifest.json"):
            reach("start")
        elif event == "os.mkdir" and "staging" in Path(arguments[0]).parts:
            reach("stage")
        elif event == "os.rename":
            source, target = map(Path, arguments[:2])
            if target.parts[-2:] == ("staging", "report.html"):
                reach("report")
            elif "staging" in source.parts and "staging" not in target.parts:
                reach("publish")

    def watch_workers():
        while not multiprocessing.active_children():
            time.sleep(0.02)
        reach("spawn")

    class WatchProgress(io.StringIO):
        def write(self, text):
            if text.startswith("{") and json.loads(text)["done"]:
                reach("work")
            return len(text)

    from brainnorm.cli import main

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(watch_files)
    sys.stdout = WatchProgress()
    if "spawn#1" in waiting:
        threading.Thread(target=watch_workers, daemon=True).start()
    return main(words if words[0] == "register" else [*words, "--progress", "json"])


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
