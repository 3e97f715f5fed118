import cython

from bridge.clock cimport monotonic
from bridge.kernels cimport interleave

cdef double inf
cdef Py_ssize_t HEADER_SIZE, MAX_PAYLOAD, _PACKET_SIZE

cdef class DdpLink:
    cdef object _send
    cdef list _headers
    cdef readonly long long sent
    cdef double _check_at
    cdef Py_ssize_t _write_size
    cdef readonly long long refused
    cdef readonly object socket
    cdef object _far_end

    @cython.locals(headers=bytes, now=double)
    cpdef send(self, bytes frame)

    @cython.locals(start=Py_ssize_t, _=int)
    cdef _send_all(self, bytes packets)
