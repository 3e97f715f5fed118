cdef class Frame:
    cdef public object output, timing, draw, motion
    cdef public bytes data

cdef class Pacer:
    cdef public Frame waiting, writing, shown, previous, behind
    cdef public double free_at, refresh
    cdef double _refresh_at
    cdef public long long sent, skipped
    cdef public bint repeats_at_once
    cdef bint _insists

    cpdef wrote(self, double started, double ended, double period, double settle)
