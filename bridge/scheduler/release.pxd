from bridge.mapping.layer cimport Layer

cdef class Releases:
    cdef double deadline
    cdef dict waiting

    cdef bint frame_ended(self, Layer layer, stream, double now) except -1
    cpdef defer(self, Layer layer, double now)
