import cython

cdef bytes _PREAMBLE, _DATA_ROOT, _DRAFT_ROOT, _EXTENDED_ROOT, _SYNC_FRAMING, _FRAMING, _DMP

cdef class Data:
    cdef readonly bytes packet, cid
    cdef readonly bint is_levels
    cdef readonly int priority, sync_address, sequence, options, universe, start_code, end

@cython.locals(root=bytes, framing=bytes)
cpdef parse(bytes packet)

@cython.locals(data=Data, size=Py_ssize_t, end=Py_ssize_t)
cdef Data _data(bytes packet)
