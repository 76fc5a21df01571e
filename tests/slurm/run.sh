#!/bin/bash
# Starts a one-node Slurm without accounting, runs checks.py on it, and stops it. Arguments go to pytest.
# It needs root, and Debian's slurm-wlm, munge and iproute2. The daemons get a network namespace whose only
# interface is loopback, and their own configuration and key in a temporary folder.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [ -z "${IN_SLURM_NAMESPACE:-}" ]; then
    IN_SLURM_NAMESPACE=1 exec unshare --net bash tests/slurm/run.sh "$@"
fi
ip link set lo up
# Without an address other than 127.0.0.1, getaddrinfo gives Slurm none to listen on.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
daemons=()
stop() {
    set +e
    timeout 10 scancel --user="$(id -u)"
    for _ in $(seq 20); do
        [ -z "$(timeout 2 squeue --noheader)" ] && break
        sleep 0.5
    done
    kill "${daemons[@]}"
    wait
    rm -rf "$state"
}
trap stop EXIT
trap 'exit 1' INT TERM

cat > "$SLURM_CONF" <<CONF
ClusterName=jdfo
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
SlurmdTimeout=15
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=normal Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
CONF
mkdir "$state/controller" "$state/node"
mungekey --create --keyfile="$state/munge.key"
munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" 2> "$state/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D 2> "$state/slurmctld.log" &
daemons+=($!)
slurmd -D -N node 2> "$state/slurmd.log" &
daemons+=($!)
for attempt in $(seq 15); do
    [ "$(timeout 1 sinfo --noheader --partition=normal --format=%t)" = idle ] && break
    [ "$attempt" = 15 ] && { tail "$state"/*.log; exit 1; }
    sleep 0.5
done

PYTHONPATH=$PWD "${PYTHON:-.venv/bin/python}" -m pytest tests/slurm/checks.py "$@"
