import cython

cdef bytes _PREAMBLE, _DATA_ROOT, _DRAFT_ROOT, _EXTENDED_ROOT, _SYNC_FRAMING, _FRAMING, _DMP

cdef class Data:
    cdef readonly bytes cid, name_field, slots
    cdef readonly int priority, sync_address, sequence, options, universe, start_code

@cython.locals(root=bytes, framing=bytes)
cpdef parse(bytes packet)

@cython.locals(data=Data, count=int)
cdef Data _data(bytes packet)
