import cython

from bridge.merge.receiver cimport Receiver
from bridge.merge.rows cimport Part
from bridge.merge.sender cimport Stream
from bridge.scheduler.frame cimport Frame
from bridge.scheduler.framer cimport Framer

cdef class Intake:
    cdef readonly dict framers
    cdef object _receivers, _dispatch, _readers, _deadline, _releases

    @cython.locals(datagram=bytes, arrived=double, part=Part, framer=Framer)
    cpdef receive(self, Receiver receiver, list datagrams, double now)

    @cython.locals(framer=Framer)
    cdef _end_whole_frames(self, table, double now)

    @cython.locals(frame=Frame)
    cdef _show(self, Framer framer, double now)

    @cython.locals(framer=Framer, due_at=double)
    cpdef double review(self, double now) except? -1

    @cython.locals(framer=Framer)
    cpdef expire(self, double heard_until, double now, bint every_stream=*)
