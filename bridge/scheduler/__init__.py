"""When a frame may leave. No I/O; the time is an argument."""
