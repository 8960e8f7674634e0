"""Work that the runner's tests hand to other processes."""

import errno
import os
import time

from brainnorm.problems import InputError, warn


def behave(how, value=None):
    if how == "refuse":
        raise InputError("bad file")
    if how == "crash":
        raise KeyError("oops")
    if how == "full":
        raise OSError(errno.ENOSPC, "No space left on device")
    if how == "die":
        os._exit(9)
    if how == "die once" and not value.exists():
        value.touch()
        os._exit(9)
    if how == "warn":
        warn("look at this")
    if how == "slow":
        time.sleep(0.3)
    return value
