import cython

from bridge.inputs.datagram cimport Origin
from bridge.merge.ddp_sender cimport DdpSender, Route
from bridge.merge.receiver cimport Receiver
from bridge.protocols.ddp cimport Data, parse

cdef list _IDS

cdef class DdpReceiver(Receiver):
    cdef readonly object queries
    cdef object _ranges
    cdef int _routes

    cpdef take(self, bytes datagram, Origin origin, double now)

    @cython.locals(sender=DdpSender, route=Route, size=int, ends_frame=bint)
    cdef _data(self, Data packet, Origin origin, double now)
