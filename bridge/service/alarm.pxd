cdef double _NEAR, _FAR

cdef class Alarm:
    cdef object _ring, _loop, _handle, _libc, _when
    cdef double _at
    cdef int _fd

    cpdef set(self, double when, double now)
