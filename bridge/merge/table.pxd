import cython

from bridge.merge.rows cimport Row, Universe

cdef class Table:
    cdef readonly dict changed
    cdef public dict universes
    cdef double _due_at

    @cython.locals(universe=Universe, row=Row, soonest=double, due_at=double)
    cpdef list age(self, double now)

cdef double _due_at(Row row) except? -1
