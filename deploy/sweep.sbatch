#!/bin/bash
#SBATCH --job-name=bandmarket-sweep
#SBATCH --open-mode=append
#
# A sweep on Dask over the allocation, with a worker for each core. The job exits with its status.
#   sbatch --wait --nodes=4 --exclusive deploy/sweep.sbatch --vary loss=0,0.3 --runs 500 --out runs/a
# The arguments are those of `bandmarket sweep`. Every host must have `bandmarket` and `dask` on the
# PATH, and see the working folder. docs/deployment.md has the variables.
set -u

for argument; do
    case $argument in --scheduler | --scheduler=* | --jobs | --jobs=*)
        echo "error: the job has workers of its own; leave out ${argument%%=*}" >&2
        exit 2
    esac
done
fail() { echo "error: $*" >&2; exit 3; }
for program in bandmarket dask openssl; do
    command -v $program >/dev/null || fail "$program is not on the PATH"
done

keys=$(mktemp -d "$PWD/.keys-XXXXXX") || exit 3
trap 'rm -rf "$keys"; kill $(jobs -p) 2>/dev/null; wait' EXIT
trap 'exit 130' TERM INT

# Dask runs any code that it is sent, so it admits only the holders of this job's certificate.
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 -subj /CN=dask \
    -keyout "$keys/key" -out "$keys/certificate" 2>/dev/null || fail "openssl made no certificate"
tls=DASK_DISTRIBUTED__COMM__TLS_
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True "${tls}_CA_FILE=$keys/certificate"
for role in SCHEDULER WORKER CLIENT; do
    export "${tls}_${role}__KEY=$keys/key" "${tls}_${role}__CERT=$keys/certificate"
done
quiet=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
log=dask-$SLURM_JOB_ID.log

dask scheduler "${quiet[@]}" --host "${HEAD:-$(hostname)}" --port "${PORT:-0}" \
    --scheduler-file "$keys/scheduler.json" &>>"$log" &
until address=$(grep -som 1 'tls://[^"]*' "$keys/scheduler.json"); do
    kill -0 $! 2>/dev/null || fail "Dask's scheduler did not start; see $log"
    sleep 0.2
done

srun --overlap --whole --cpu-bind=none --kill-on-bad-exit=0 --wait=0 --ntasks-per-node=1 \
    --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
    bash -c 'exec dask worker "$@" --nworkers "$SLURM_CPUS_ON_NODE" --nthreads 1' \
    worker "$address" "${quiet[@]}" &>>"$log" &
workers=$!

bandmarket sweep "$@" --scheduler "$address" &
sweep=$!

# At the time limit Slurm signals every process, and a second signal would cut the sweep's writing
# short. So ours is passed on only if the sweep seems to have had none.
stopping=
stop() { stopping=$1; trap '' TERM INT; (sleep 10; kill $sweep) 2>/dev/null & }
trap 'stop signal' TERM INT
while kill -0 $sweep 2>/dev/null; do
    [[ $stopping ]] || kill -0 $workers 2>/dev/null || stop workers
    sleep 0.5
done
wait $sweep
status=$?
[[ $stopping == workers && $status == 130 ]] && fail "Dask's workers have all ended; see $log"
exit $status
