"""A script that cleans up after a run, even after a SIGKILL.

It reads lines from standard input: +PID when a process group starts, and -PID when it ends. A line of JSON
lists commands. At the end of the input it kills the remaining groups, runs the last such list, and removes
the scratch folder that is its argument.
"""

import contextlib
import os
import shutil
import signal
import sys

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    groups: set[int] = set()
    commands = ""
    for line in sys.stdin:
        if line.startswith("["):
            commands = line
        else:
            (groups.add if int(line) > 0 else groups.discard)(abs(int(line)))
    for group in groups:
        with contextlib.suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(group, signal.SIGKILL)
            else:
                os.system(f"taskkill /F /T /PID {group} >NUL 2>&1")
    if commands:
        import json  # here, since most watchdogs need neither, and one may start for each call
        import subprocess

        for command in json.loads(commands):
            with contextlib.suppress(OSError):
                subprocess.run(command)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
