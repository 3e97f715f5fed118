import cython

from bridge.clock cimport monotonic, wall_clock

cdef double _STAMP_DELAY

cdef class PlainReader:
    cdef readonly object socket
    cdef public bint has_more
    cdef Py_ssize_t _slots, _packet_size

    cpdef list read(self)

cdef class MultiReader(PlainReader):
    cdef object _read_batch
    cdef double _emptied_at

    @cython.locals(wall_time=double, now=double, datagrams=list)
    cpdef list read(self)
    cdef bint _are_credible(self, double first, double last) except -1
