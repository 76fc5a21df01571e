"""A script that cleans up after a run, even after a SIGKILL.

It reads lines from standard input: +PID when a process group starts, and -PID when it ends. At the end of the
input it kills the remaining groups, and removes the scratch folder that is its argument.
"""

import contextlib
import os
import shutil
import signal
import sys

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    groups: set[int] = set()
    for number in map(int, sys.stdin):
        (groups.add if number > 0 else groups.discard)(abs(number))
    for group in groups:
        with contextlib.suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(group, signal.SIGKILL)
            else:
                os.system(f"taskkill /F /T /PID {group} >NUL 2>&1")
    shutil.rmtree(sys.argv[1], ignore_errors=True)
