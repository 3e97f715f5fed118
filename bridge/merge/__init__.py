"""Packets to levels: senders, sequence, priority, merging and loss. No I/O; the time is an argument."""
