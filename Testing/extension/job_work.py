"""Work for background jobs. Their process imports it, so it needs no Slicer."""

import os
import time

from brainnorm import InputError, Runner
from brainnorm.batch.progress import Stage


def count(progress):
    print("a library's chatter, with no end of line", end="")
    for done in range(3):
        progress("Counting", done, 2)
    return {"answer": "Größe"}


def foresee(progress):
    progress(Stage("Adding", 0.25, 90, "2 GB"), 1, 2)


def refuse(progress):
    raise InputError("a.nii is empty.")


def divide(progress):
    return 1 / 0


def die(progress):
    os._exit(9)


def linger(folder):
    (folder / str(os.getpid())).touch()
    time.sleep(120)


def linger_in_workers(folder, progress):
    (folder / str(os.getpid())).touch()
    with Runner(2, progress=progress) as runner:
        return list(runner.map("Lingering", linger, {"a": (folder,), "b": (folder,)}))


def chatter(progress):
    print("to stdout", end="")
    progress("Talking", 0, 1)
    os.write(2, b"to stderr\n")
