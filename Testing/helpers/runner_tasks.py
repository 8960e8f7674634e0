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


def die_while_answering():
    from multiprocessing.connection import Connection

    def send_the_start(self, message):
        os.write(self.fileno(), (1 << 20).to_bytes(4) + b"the start")
        os._exit(1)

    Connection._send_bytes = send_the_start


class Counted:
    """Values that note each process in which they arrive."""

    def __init__(self, values, log):
        self.values, self.log = values, log

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as file:
            print(os.getpid(), file=file)


def look_at(shared, place, died):
    if died:
        behave("die once", died)
    return shared.values[place]
