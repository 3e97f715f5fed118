import cython

from bridge.kernels cimport copy
from bridge.merge.sender cimport Ports, Sender, Stream
from bridge.merge.sequence cimport Sequence

cdef class Universe:
    cdef public object key, first, merger
    cdef public int size, weight
    cdef public dict rows
    cdef public list members, buffers
    cdef public bint terminated
    cdef public double sampling_until, ended_at, left_at

# What every packet touches comes first, so that it shares a line of the processor's cache.
cdef class Row:
    cdef public Sender sender
    cdef public Stream stream
    cdef public Sequence sequence
    cdef public bytearray levels
    cdef public double heard_at
    cdef public long long packets
    cdef public int port, physical, priority, longest
    cdef public bint is_watched, merges_machines, joined, lengths_vary, has_incoming
    cdef public Universe universe
    cdef public Ports ports
    cdef public object waiting_since, recent_frames
    cdef public bytearray incoming
    cdef public bytes slot_priorities
    cdef public list parts
    cdef public double timeout, since, priorities_at

    @cython.locals(part=Part)
    cpdef latch(self)

cdef class Part:
    cdef public Row row
    cdef public bytes packet, held
    cdef public list frames
    cdef public long long rank, address, recorded_in, counted_at
    cdef public int slot, start, end, held_end, number, weight
    cdef public bint missed, is_steady

    cdef hold(self)
    cdef latch(self)
