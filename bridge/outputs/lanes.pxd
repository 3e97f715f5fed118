import cython

from bridge.outputs.pacer cimport Frame, Pacer

cdef double inf

cdef class Lane:
    cdef readonly Pacer pacer
    cdef readonly object _clock
    cdef public str error, _reported
    cdef readonly object output, _hooks
    cdef readonly bint is_open
    cdef public long long faults
    cdef readonly double _retry_at
    cdef double _failed_at, _down_at, _back_off

    cpdef double offer(self, Frame frame, double now) except? -1

cdef class InlineLane(Lane):
    cdef object _ready, _opener

    @cython.locals(pacer=Pacer)
    cpdef double offer(self, Frame frame, double now) except? -1

    @cython.locals(started=double)
    cdef _write(self, Frame frame)
