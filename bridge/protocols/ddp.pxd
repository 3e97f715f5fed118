import cython

cdef int _VERSION, _TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH

cdef class Data:
    cdef readonly int target, sequence, start, size
    cdef readonly long long offset
    cdef readonly bint push
    cdef readonly bytes packet

@cython.locals(data=Data, flags=int, target=int, start=Py_ssize_t, end=Py_ssize_t)
cpdef parse(bytes packet)
