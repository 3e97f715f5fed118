from bridge.inputs.datagram cimport Origin
from bridge.merge.table cimport Table

cdef class Receiver:
    cdef public object settings, findings, title, rules, malformed, discarded
    cdef readonly Table table
    cdef public dict senders, unpatched
    cdef public long long packets, waited

    cpdef take(self, bytes datagram, Origin origin, double now)
