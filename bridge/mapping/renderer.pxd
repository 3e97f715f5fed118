import cython

from bridge.kernels cimport reorder, translate

cdef class PixelRun:
    cdef readonly list chains
    cdef public Py_ssize_t number, start, end
    cdef public object correction, depth, limiter, curve, tables, target, shaded_tables
    cdef public list shaded
    cdef readonly bint is_smooth

cdef class Renderer:
    cdef bytes _tables
    cdef list _wire_runs
    cdef readonly dict demand, draw
    cdef readonly list runs, parts, scales
    cdef readonly bint limited
    cdef readonly object shade
    cdef double _master

    @cython.locals(run=PixelRun)
    cpdef correct(self, raw, dimmers)

    @cython.locals(run=PixelRun)
    cpdef tuple finish(self, supply_scales)
    cdef tuple render(self, bytearray raw, dimmers)
    cpdef bytes in_wire_order(self, bytes pixels)
