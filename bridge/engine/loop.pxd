import cython

from bridge.engine.dispatch cimport Dispatch
from bridge.engine.intake cimport Intake

cdef class Engine:
    cdef readonly Dispatch dispatch
    cdef readonly Intake intake
    cdef readonly dict receivers
    cdef readonly object findings, artnet, sacn, ddp, player, master, make_lane
    cdef public object plan
    cdef public double started_at, applied_at
    cdef double _rounds_at, _counted_at

    cpdef double settle(self, double now) except? -1

    @cython.locals(due_at=double)
    cpdef double wake(self, double now, double heard_until=*) except? -1
