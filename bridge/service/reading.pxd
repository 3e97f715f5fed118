import cython

from bridge.clock cimport monotonic, sleep
from bridge.engine.loop cimport Engine
from bridge.inputs.readers cimport PlainReader
from bridge.merge.receiver cimport Receiver
from bridge.service.alarm cimport Alarm

cdef double inf, _TURN, REST, STALE

cdef class Reading:
    cdef Engine _engine
    cdef object _taps, _answer, _background_paused
    cdef list _background_jobs
    cdef Alarm _alarm
    cdef tuple _questions
    cdef readonly dict readers
    cdef public bint is_busy
    cdef bint _may_rest

    @cython.locals(now=double, due_at=double, until=double)
    cpdef on_readable(self)

    cdef double _run(self, bint is_tick) except? -1

    @cython.locals(began=double, now=double, heard_until=double)
    cdef double _turn(self, bint is_tick) except? -1

    @cython.locals(now=double, arrived=double, datagrams=list)
    cdef double _read(self, PlainReader reader, Receiver receiver, double until) except? -1
