import cython

from bridge.engine.dispatch cimport Dispatch
from bridge.inputs.datagram cimport Origin
from bridge.merge.receiver cimport Receiver
from bridge.merge.rows cimport Part
from bridge.merge.sender cimport Stream
from bridge.merge.table cimport Table
from bridge.scheduler.frame cimport Frame
from bridge.scheduler.framer cimport Framer
from bridge.scheduler.release cimport Releases

cdef double inf, LONG_WAIT

cdef class Intake:
    cdef readonly dict framers
    cdef object _receivers, _readers, _deadline
    cdef Dispatch _dispatch
    cdef Releases _releases

    @cython.locals(table=Table, changed=dict, datagram=bytes, origin=Origin, arrived=double)
    cpdef receive(self, Receiver receiver, list datagrams, double now)

    @cython.locals(framer=Framer)
    cdef _add_to_frames(self, Part part, Table table, double arrived, double now)

    @cython.locals(framer=Framer)
    cdef _sync(self, Stream stream, Table table, double arrived, double now)

    @cython.locals(framer=Framer)
    cdef _end_whole_frames(self, Table table, double now)

    @cython.locals(frame=Frame)
    cdef _show(self, Framer framer, double now)

    @cython.locals(framer=Framer, due_at=double)
    cpdef double review(self, double now) except? -1

    @cython.locals(framer=Framer, receiver=Receiver)
    cpdef expire(self, double heard_until, double now, bint every_stream=*)
