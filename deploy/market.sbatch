#!/bin/bash
#SBATCH --job-name=bandmarket
#SBATCH --open-mode=append
#
# A live market over the allocation, with fresh keys. The job exits with the verdict.
#   sbatch --wait --nodes=4 --exclusive deploy/market.sbatch examples/paper.toml --loss 0.1
# The arguments are those of `bandmarket orchestrate`. Every host must have `bandmarket` on the PATH,
# and see the working folder. docs/deployment.md has the variables.
set -u

out=runs/slurm-$SLURM_JOB_ID before=
for argument; do
    case $argument in --broker | --broker=* | --keys | --keys=* | --room | --room=*)
        echo "error: the job has a broker and keys of its own; leave out ${argument%%=*}" >&2
        exit 2
    esac
    [[ $before == --out ]] && out=$argument
    [[ $argument == --out=* ]] && out=${argument#*=}
    before=$argument
done
# A requeued job keeps its id and its arguments, and the folder of its last attempt stays.
if ((${SLURM_RESTART_COUNT:-0} > 0)); then
    out=$(realpath -ms -- "$out")-restart-$SLURM_RESTART_COUNT
    echo "note: the job was requeued, and plays again from round 1 into $out" >&2
fi
command -v bandmarket >/dev/null || { echo "error: bandmarket is not on the PATH" >&2; exit 3; }
needs=$(bandmarket orchestrate --dry-run "$@") || exit
need() { sed -n "s/^$1 //p" <<<"$needs"; }

head=${HEAD:-$(hostname)} port=${PORT:-$((15000 + SLURM_JOB_ID % 8000 * 2))}
[[ $(need transport) == mqtt ]] && scheme=mqtts || scheme=tcp
keys=$(mktemp -d "$PWD/.keys-XXXXXX") || exit 3
trap 'rm -rf "$keys"; kill $(jobs -p) 2>/dev/null; wait' EXIT
trap 'exit 130' TERM INT
bandmarket keys "$keys" --host "$head" --providers "$(need providers)" --users "$(need users)" \
    --users-per-process "$(need users-per-process)" >/dev/null || exit
rm -r "$keys/node" "$keys/relay"  # the keys that could speak for every seat
seats=("$keys"/provider-* "$keys"/user-*)

bandmarket broker --listen "$scheme://0.0.0.0:$port" --keys "$keys" &

# One task a seat, dealt round the hosts, however few tasks the job asked for.
unset SLURM_NTASKS_PER_NODE SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK
srun --overlap --overcommit --distribution=cyclic --cpu-bind=none --kill-on-bad-exit=0 --wait=0 \
    --ntasks=${#seats[@]} --nodes=$((SLURM_JOB_NUM_NODES < ${#seats[@]} ? SLURM_JOB_NUM_NODES : ${#seats[@]})) \
    bash -c 'shift "$SLURM_PROCID"; seat=${1##*/}
        BANDMARKET_HOST=$SLURMD_NODENAME exec bandmarket "${seat%%-*}" --broker "$0" --keys "$1" --patience inf' \
    "$scheme://$head:$port" "${seats[@]}" &

bandmarket orchestrate "$@" --out "$out" --broker "$scheme://$head:$port" --keys "$keys" &
orchestrator=$!

# At the time limit Slurm signals every process, and a second signal would cut the orchestrator's
# writing short. So ours is passed on only if the orchestrator seems to have had none.
trap 'trap "" TERM INT; (sleep 10; kill $orchestrator) 2>/dev/null &' TERM INT
while wait $orchestrator; status=$?; kill -0 $orchestrator 2>/dev/null; do :; done
exit $status
