cdef class Sender:
    cdef public object key, last_row, losses, copy_of
    cdef public str address, name
    cdef public bytes identity, last_packet
    cdef public int port, physical, last_number
    cdef readonly long long run
    cdef readonly bint has_counted_on
    cdef public bint is_learnt
    cdef public double heard_at, counted_packets_at
    cdef public dict rows, parts, streams

    cpdef int step_to(self, int number)
    cpdef note_number(self, int number)

cdef class Stream:
    cdef public Sender sender
    cdef public int sync_address, rows
    cdef public bint synced, awaits_sync, sync_is_early, freezes
    cdef public double synced_at, own_sync_at
    cdef public object sync_sequence, framer

cdef class Ports:
    cdef readonly int last, rival
    cdef int _before, _first, _turns
