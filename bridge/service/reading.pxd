import cython

from bridge.engine.loop cimport Engine
from bridge.inputs.readers cimport PlainReader
from bridge.service.alarm cimport Alarm

cdef double _TURN, REST

cdef class Reading:
    cdef Engine _engine
    cdef object _paused, _taps, _answer
    cdef readonly dict readers
    cdef public set busy
    cdef Alarm _alarm

    @cython.locals(now=double, due_at=double)
    cpdef on_readable(self, PlainReader reader)

    @cython.locals(now=double, until=double)
    cdef double _read(self, protocol, PlainReader reader) except? -1
