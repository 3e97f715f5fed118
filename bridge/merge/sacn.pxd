import cython

from bridge.merge.rows cimport Row, Universe
from bridge.merge.universes cimport UniverseReceiver
from bridge.protocols.sacn cimport Data, parse

cdef class SacnReceiver(UniverseReceiver):
    cdef dict _lapsed
    cdef set _revived
    cdef bint _may_freeze

    cpdef take(self, bytes datagram, origin, double now)

    @cython.locals(universe=Universe, row=Row)
    cdef _data(self, Data packet, origin, double now)
