import cython

from bridge.mapping.layer cimport Layer

cdef class Picture:
    cdef readonly bint plain
    cdef bint _interpolates
    cdef Layer _whole
    cdef readonly dict tests
    cdef readonly list dimmers, forms, starts, segments, layers
    cdef readonly object chains, sources, player, shade
    cdef list _all_layers
    cdef object _index

    cpdef bint commit(self, Layer layer, double now) except -1

    @cython.locals(layer=Layer)
    cpdef bytearray raw(self, double now)
