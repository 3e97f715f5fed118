import cython

from bridge.inputs.datagram cimport Origin
from bridge.merge.receiver cimport Receiver
from bridge.merge.rows cimport Part, Row
from bridge.merge.sender cimport Sender
from bridge.merge.sequence cimport Sequence

cdef int LATE
cdef double SENT_TWICE

cdef class UniverseReceiver(Receiver):
    cdef dict _numbered
    cdef Sender _last_sender

    @cython.locals(sender=Sender, part=Part)
    cdef Part _part(self, int number, Origin origin, bytes identity, int physical)

    @cython.locals(row=Row, sender=Sender, sequence=Sequence, missed=int, is_soon=bint)
    cdef bint _accept(self, Part part, int number, bytes packet, int end, double now) except -1
