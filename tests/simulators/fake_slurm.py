"""Shell scripts in place of Slurm's commands. A job really runs, and its state is a file."""

import os
import signal
import time
from contextlib import suppress

_SCRIPTS = {
    "sbatch": r"""
if [ -e refusal ]; then cat refusal >&2; exit 1; fi
id=$(($(ls | grep -c '\.state$') + 1))
grep -l RUNNING *.state 2> /dev/null | wc -l >> others
cp "$1" $id.sh
sed -n 's/^#SBATCH --job-name=//p' "$1" > $id.name
eval "log=$(sed -n 's/^#SBATCH --output=//p' "$1")"
if [ -e next ]; then cp next $id.state; else
    echo RUNNING > $id.state
    (
        SLURM_JOB_ID=$id bash $id.sh &
        echo $! > $id.pid
        wait $! && echo COMPLETED > $id.end || echo FAILED > $id.end
        grep -q RUNNING $id.state && mv $id.end $id.state
    ) < /dev/null >> "$log" 2>&1 &
fi
echo "Submitted batch job $id"
""",
    "squeue": r"""
if [ -e outage ]; then cat outage >&2; exit 1; fi
for names; do :; done
for file in *.state; do
    id=${file%.state}
    [ -e $file ] && case $names in *$(cat $id.name)*) echo "$id|$(cat $file)|None" ;; esac
done
true
""",
    "scancel": r"""
for file in *.state; do
    id=${file%.state}
    [ -e $file ] && grep -q 'RUNNING\|PENDING' $file && case " $* " in *" $id "* | *"=$(cat $id.name) "*)
        echo CANCELLED > $id.new; mv $id.new $file; kill $(cat $id.pid) ;;
    esac
done 2> /dev/null
true
""",
    "srun": "",
}
_PATIENCE_SECONDS = 120


def wait_until(condition):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class FakeSlurm:
    """The files `refusal` and `outage` make sbatch and squeue fail. With `next`, new jobs get that state."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, body in _SCRIPTS.items():
            (folder / name).write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\necho {name} >> requests\n{body}')
            (folder / name).chmod(0o755)

    def set(self, name, text):
        (self.folder / "new").write_text(f"{text}\n")
        (self.folder / "new").rename(self.folder / name)

    def read(self, name):
        return (self.folder / name).read_text()

    def states(self):
        count = len(list(self.folder.glob("*.state")))
        return [self.read(f"{job}.state").strip() for job in range(1, count + 1)]

    def end(self, job, state):
        self.set(f"{job}.state", state)
        with suppress(ProcessLookupError):
            os.kill(int(self.read(f"{job}.pid")), signal.SIGTERM)
