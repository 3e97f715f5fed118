import cython

from bridge.merge.receiver cimport Receiver
from bridge.merge.rows cimport Part, Row, Universe
from bridge.merge.sender cimport Ports, Sender

cdef class UniverseReceiver(Receiver):
    cdef dict _numbered

    @cython.locals(row=Row, sender=Sender)
    cdef Row _find_row(self, Universe universe, str address, bytes identity, int port, int physical)

    @cython.locals(row=Row, port=int)
    cdef Row _row(self, Universe universe, origin, bytes identity, int physical, int number, int priority, double now)

    @cython.locals(sender=Sender, part=Part, missed=int, is_double=bint)
    cdef bint _accept(self, Row row, int number, bytes levels, double now) except -1
