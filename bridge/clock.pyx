"""The clocks of the frame loop, on Linux. They are those of Python's `time`, without the cost of calling it."""

from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, nanosleep, timespec


cpdef double monotonic() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + now.tv_nsec * 1e-9


cpdef double wall_clock() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_REALTIME, &now)
    return now.tv_sec + now.tv_nsec * 1e-9


cpdef void sleep(double seconds) noexcept:
    """A signal cuts it short."""
    cdef timespec length
    length.tv_sec = <long>seconds
    length.tv_nsec = <long>((seconds - length.tv_sec) * 1e9)
    with nogil:
        nanosleep(&length, NULL)
