import cython

from bridge.mapping.picture cimport Picture
from bridge.mapping.renderer cimport Renderer
from bridge.outputs.lanes cimport Lane
from bridge.outputs.pacer cimport Frame

cdef class Pipeline:
    cdef readonly Picture picture
    cdef readonly Renderer renderer
    cdef public Lane lane
    cdef readonly object output, timing
    cdef readonly bytearray raw
    cdef readonly bytes pixels
    cdef object _smoother
    cdef readonly bint shares_a_supply
    cdef public double wakes_at
    cdef public long long drawn, superseded
    cdef readonly object hooks
    cdef public object supply_scales, supply_free, peak_draw
    cdef object _planned_timing, _starts

    @cython.locals(picture=Picture, renderer=Renderer, frame=Frame)
    cdef double send(self, double now) except? -1
