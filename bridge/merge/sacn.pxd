import cython

from bridge.inputs.datagram cimport Origin
from bridge.merge.rows cimport Part, Row
from bridge.merge.universes cimport UniverseReceiver
from bridge.protocols.sacn cimport Data, parse

cdef int FORCE_SYNC, _NAME_READ_EVERY

cdef class SacnReceiver(UniverseReceiver):
    cdef dict _lapsed
    cdef set _revived
    cdef bint _may_freeze

    cpdef take(self, bytes datagram, Origin origin, double now)

    @cython.locals(part=Part, row=Row)
    cdef _data(self, Data packet, Origin origin, double now)
