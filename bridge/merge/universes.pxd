import cython

from bridge.merge.receiver cimport Receiver
from bridge.merge.rows cimport Part, Row
from bridge.merge.sender cimport Sender
from bridge.merge.sequence cimport Sequence

cdef int LATE
cdef double SENT_TWICE

cdef class UniverseReceiver(Receiver):
    cdef dict _numbered

    @cython.locals(sender=Sender, part=Part)
    cdef Part _part(self, int number, origin, bytes identity, int physical)

    @cython.locals(row=Row, sender=Sender, sequence=Sequence, missed=int, is_double=bint)
    cdef bint _accept(self, Part part, int number, bytes levels, double now) except -1
