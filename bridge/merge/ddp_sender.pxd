import cython

from bridge.kernels cimport copy
from bridge.merge.ddp_order cimport DdpOrder
from bridge.merge.rows cimport Part
from bridge.merge.sender cimport Ports, Sender
from bridge.protocols.ddp cimport Data

cdef double SENT_TWICE

cdef class DdpPart(Part):
    cdef long long counted_in

    cdef hold(self)
    cdef latch(self)

cdef class Route:
    cdef list pieces
    cdef bint is_unpatched
    cdef Ports ports

cdef class DdpSender(Sender):
    cdef readonly int ddp_id
    cdef readonly DdpOrder order
    cdef readonly dict routes, ports
    cdef Data previous

    @cython.locals(before=Data, is_soon=bint)
    cdef bint is_double(self, Data packet, double now) except -1

    @cython.locals(part=DdpPart, start=Py_ssize_t, end=Py_ssize_t)
    cdef list deliver(self, Data packet, Route route, double now)
