"""The plan and the frame loop. No I/O; the caller brings packets and the time."""
