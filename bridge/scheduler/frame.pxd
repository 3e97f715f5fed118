import cython

from bridge.merge.rows cimport Part

cdef class Frame:
    cdef readonly object layer
    cdef public dict parts
    cdef public set foreign
    cdef public list seen
    cdef public Part lowest, last
    cdef public long long size, highest, missing, first_packet, previous_first_packet
    cdef public int widened, last_number, shortfalls, unmarked
    cdef public double began_at, heard_at
    cdef public bint has_rare_parts, synced, has_gaps, unsure

    cdef begin(self, long long packet, bint marked, double now)

    @cython.locals(part=Part)
    cdef end(self, table, double now)
