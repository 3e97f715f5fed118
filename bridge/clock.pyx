"""The clocks of the frame loop, on Linux. They are those of Python's `time`, without the cost of calling it."""

from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, itimerspec, nanosleep, timespec


cdef extern from "<sys/timerfd.h>":
    int TFD_TIMER_ABSTIME
    int timerfd_settime(int fd, int flags, itimerspec *new, itimerspec *old)


cdef timespec as_timespec(double seconds) noexcept:
    cdef timespec result
    result.tv_sec = <long>seconds
    result.tv_nsec = <long>((seconds - result.tv_sec) * 1e9)
    return result


cpdef void set_timer(int fd, double when) noexcept:
    cdef itimerspec timer
    timer.it_interval, timer.it_value = as_timespec(0), as_timespec(when)
    timerfd_settime(fd, TFD_TIMER_ABSTIME, &timer, NULL)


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
    cdef timespec length = as_timespec(seconds)
    with nogil:
        nanosleep(&length, NULL)
