from bridge.inputs.datagram cimport Origin

cdef class Receiver:
    cdef public object settings, findings, title, rules, table, malformed, discarded
    cdef public dict senders, unpatched
    cdef public long long packets, waited

    cpdef take(self, bytes datagram, Origin origin, double now)
