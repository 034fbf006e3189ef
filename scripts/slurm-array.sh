#!/usr/bin/env bash
# One task per array element. Near the time limit the task checkpoints, and the element requeues itself.
#
#     iprdsim run study.toml --dry-run        # lists the tasks, 0 to N-1
#     sbatch --array=0-7 --time=04:00:00 scripts/slurm-array.sh study.toml results [flags of `run`]
#
# iprdsim must be on PATH when you submit. Give the config a seed, or each task draws its own.
#
#SBATCH --job-name=iprdsim
#SBATCH --ntasks=1
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@90

set -u
config=${1:?usage: sbatch --array=0-N slurm-array.sh CONFIG OUT [flags]}
output=${2:?usage: sbatch --array=0-N slurm-array.sh CONFIG OUT [flags]}
task=${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}

iprdsim run "$config" -o "$output" --task "$task" --resume "${@:3}" &
child=$!

# SIGTERM is scancel or pre-emption. The task checkpoints, and whether the job returns is up to Slurm.
cancelled=
trap 'interrupted=1; kill -USR1 "$child" 2>/dev/null' USR1
trap 'interrupted=1; cancelled=1; kill -TERM "$child" 2>/dev/null' TERM

interrupted=1
while [ -n "$interrupted" ]; do
    interrupted=
    wait "$child"
    status=$?
done

if [ "$status" -eq 75 ] && [ -z "$cancelled" ]; then
    echo "requeueing task $task" >&2
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
fi
exit "$status"
