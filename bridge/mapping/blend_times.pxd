import cython

from bridge.mapping.layer cimport Layer
from bridge.merge.rows cimport Row, Universe

cdef double inf, LONGEST_PERIOD, _KEEP_ALIVE, _PAUSE, _ASSUMED_PERIOD

cdef class SourceRate:
    cdef object chain, is_shown, _universes, _part, _gaps
    cdef Layer layer
    cdef set _senders
    cdef bytearray _levels
    cdef double _heard_at, _last_at, ends_at

    @cython.locals(universe=Universe, row=Row, heard_at=double, gap=double, period=double, is_repeat=bint)
    cdef bint follow(self, double now) except -1

cdef class BlendTimes:
    cdef readonly list rates
    cdef dict _fresh, _last, _played
    cdef bint _is_cut

    @cython.locals(rate=SourceRate)
    cpdef frame_ended(self, Layer layer, double now)

    @cython.locals(rate=SourceRate)
    cpdef dict take(self)
