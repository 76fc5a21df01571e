"""The script of a worker process: it loads a task, and then evaluates the blocks of points sent to it."""

import os
import pickle
import sys
from typing import Any, BinaryIO

READY = "ready"


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    def reply(value: Any) -> None:
        sys.stdout.flush()
        replies.write(pickle.dumps(value))
        replies.flush()

    sys.path[:], payload = pickle.load(requests)
    from jdfo.simulators.outcome import CaughtException

    try:
        task = pickle.loads(payload)
    except BaseException as error:
        return reply(CaughtException(error))
    reply(READY)
    while requests.read(1):
        x = pickle.load(requests)
        try:
            outcomes = task(x)
        except BaseException as error:
            outcomes = CaughtException(error)
        reply(outcomes)


if __name__ == "__main__":
    # Use private copies of stdin and stdout, so that the user's function can still read and print.
    channel = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    serve(*channel)
