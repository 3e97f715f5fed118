"""Sources to levels: sequence, priority, merging, sync and loss. No I/O; the time is an argument."""
