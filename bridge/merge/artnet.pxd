import cython

from bridge.inputs.datagram cimport Origin
from bridge.merge.rows cimport Part, Row
from bridge.merge.universes cimport UniverseReceiver
from bridge.protocols.artnet cimport Dmx, parse

cdef int _PRIORITY, _OBEYS_SYNC, _IGNORES_SYNC

cdef class ArtnetReceiver(UniverseReceiver):
    cdef readonly object polls

    cpdef take(self, bytes datagram, Origin origin, double now)

    @cython.locals(part=Part, row=Row, sync_address=int)
    cdef _dmx(self, Dmx packet, Origin origin, double now)
