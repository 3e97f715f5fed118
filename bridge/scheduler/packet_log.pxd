from bridge.kernels cimport append_record
from bridge.merge.rows cimport Part

cdef int _SOON, _SELDOM, _FIRST_REVIEWS

cdef class PacketLog:
    cdef readonly object frames, starts
    cdef long long syncs
    cdef bytearray newest
    cdef public bint surprised
    cdef long long _serial, _reviews, _unreviewed
    cdef double _missed_at

    cdef _begin_frame(self)
    cdef bint record(self, Part part, bint after_pause, double now) except -1
    cdef long long frames_overdue(self)
