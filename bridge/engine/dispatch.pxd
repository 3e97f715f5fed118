import cython

from bridge.engine.pipeline cimport Pipeline
from bridge.mapping.layer cimport Layer

cdef double inf

cdef class Dispatch:
    cdef public object trigger
    cdef readonly dict pipelines
    cdef public object supplies
    cdef dict _pipeline_of, _changed
    cdef list _wakeups, _watched, _moving
    cdef object _order
    cdef double _step_at

    @cython.locals(pipeline=Pipeline)
    cdef show(self, Layer layer, double now)

    @cython.locals(pipeline=Pipeline, changed=dict, shares_a_supply=bint)
    cpdef double send(self, double now) except? -1
    cdef _wake_for(self, Pipeline pipeline, double when)

    @cython.locals(pipeline=Pipeline)
    cpdef service_lanes(self, double now)
