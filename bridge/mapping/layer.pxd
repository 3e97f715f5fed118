import cython

from bridge.kernels cimport join

cdef class Layer:
    cdef public bytearray levels
    cdef public bint stale
    cdef readonly dict leaders
    cdef list _planes, _mixed
    cdef object _bounds
    cdef readonly set winners
    cdef public double shown_at, rushed_at
    cdef double _merged_at
    cdef public Py_ssize_t size
    cdef readonly dict universes
    cdef readonly list signals
    cdef list _pieces

    @cython.locals(plane=Py_ssize_t)
    cpdef merge(self, double now)
