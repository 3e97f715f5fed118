import cython

cdef class Blend:
    cdef readonly object target, origin
    cdef readonly double began_at, ends_at

    cdef double share_left(self, double time) except? -1

    @cython.locals(share=double)
    cpdef at(self, double time)

cdef class Motion:
    cdef object _parts, _in_wire_order
    cdef list _movers
    cdef double _ends_at
    cdef readonly double lead
    cdef readonly bint dithers
    cdef readonly object final_draw

    @cython.locals(blend=Blend, share=double)
    cpdef bytes frame(self, double now, count)
