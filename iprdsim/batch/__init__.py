"""Drive runs: blocks of steps, checkpoints, signals, tasks and executors."""
