cpdef double monotonic() noexcept
cpdef double wall_clock() noexcept
cpdef void set_timer(int fd, double when) noexcept
cpdef void sleep(double seconds) noexcept
