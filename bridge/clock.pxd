cpdef double monotonic() noexcept
cpdef double wall_clock() noexcept
cpdef void sleep(double seconds) noexcept
