import cython

cdef bytes _ID
cdef int _POLL, _POLL_REPLY, _DMX, _SYNC

cdef class Dmx:
    cdef readonly int universe, sequence, physical, end
    cdef readonly bytes packet

@cython.locals(opcode=int)
cpdef parse(bytes packet)

@cython.locals(dmx=Dmx, length=int)
cdef Dmx _dmx(bytes packet)
