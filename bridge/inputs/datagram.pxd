cdef class Origin:
    cdef readonly str address, local_address
    cdef readonly int port
    cdef readonly bint unicast
