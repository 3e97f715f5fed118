import cython

cdef double _SAFETY

cdef class Load:
    cdef readonly object supply
    cdef double amps_a_level, room, amps, scale

cdef class Limiter:
    cdef object _depth, _starts, _levels
    cdef list _chains, _loads, _sizes
    cdef int _width
    cdef bint _series_leds, _has_supply

    @cython.locals(load=Load, loads=list, totals=list, room=double, amps=double)
    cpdef dict fit(self, levels)

    @cython.locals(load=Load, loads=list, share=double)
    cdef tuple _final_scales(self, supply_scales)

    @cython.locals(load=Load)
    cpdef dict draw(self, levels)
