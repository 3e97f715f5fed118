cdef class Sequence:
    cdef public int last, step
    cdef readonly bint gave_up, irregular
    cdef bint _zero_is_off
    cdef int _seen, _delta
    cdef object _steady, _rejected, _changes, _rejected_at, _rejected_levels
