from bridge.clock cimport set_timer

cdef double _NEAR, _FAR

cdef class Alarm:
    cdef object _ring, _loop, _handle
    cdef double _at
    cdef int _fd

    cpdef set(self, double when, double now)
