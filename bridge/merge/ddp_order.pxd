import cython

cdef int _NUMBERS, _LONGEST_GAP, _IN_STEP
cdef double _OVERTAKES_BY, _REMEMBERED

cdef class DdpOrder:
    cdef public long long lowest, end, lost
    cdef public int number
    cdef readonly bint push_is_early
    cdef long long _next, _largest, _in_step, _hole_start, _hole_end, _hole_bytes
    cdef bint _ascends, _was_push
    cdef double _last_at, _overtaken_at

    @cython.locals(step=int, is_behind=bint, is_in_time=bint)
    cdef bint follow(self, long long offset, int size, int number, bint push, double now) except -1

    @cython.locals(skipped=cython.longlong)
    cdef _advance(self, long long offset, int size, int number, int step, bint push, double now)
    cdef long long _packets_before(self, long long offset) except? -1
