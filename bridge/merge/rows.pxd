from bridge.merge.sender cimport Ports, Sender, Stream

cdef class Universe:
    cdef public object key, first, merger
    cdef public int size, weight
    cdef public dict rows
    cdef public list members, buffers
    cdef public bint terminated, merges_machines
    cdef public double sampling_until, ended_at, left_at

cdef class Row:
    cdef public Universe universe
    cdef public Sender sender
    cdef public Stream stream
    cdef public Ports ports
    cdef public object sequence, waiting_since, recent_frames
    cdef public bytearray levels, incoming
    cdef public bytes slot_priorities, name_field
    cdef public list parts
    cdef public long long packets
    cdef public int priority, longest, physical
    cdef public double timeout, since, heard_at, priorities_at
    cdef public bint has_incoming, joined, lengths_vary, is_watched

cdef class Part:
    cdef public Row row
    cdef public bytes levels
    cdef public list frames
    cdef readonly object rank
    cdef public long long address, counted_in, recorded_in
    cdef public int start, number, weight
    cdef public bint missed, is_steady

    cpdef store(self)
