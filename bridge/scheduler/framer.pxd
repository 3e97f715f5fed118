import cython

from bridge.merge.rows cimport Part
from bridge.merge.sender cimport Stream
from bridge.merge.table cimport Table
from bridge.scheduler.frame cimport Frame
from bridge.scheduler.packet_log cimport PacketLog

cdef double inf, BURST, DEADLINE

cdef class Framer:
    cdef readonly Stream stream
    cdef readonly PacketLog log
    cdef readonly Table table
    cdef readonly object learner, expected
    cdef readonly dict open
    cdef list ended
    cdef double due_at, _pause, _shortest_wait, _heard_at, _resumed_at
    cdef str _marker
    cdef long long _last_address, _packets
    cdef bint _has_news, _is_between_frames

    @cython.locals(frame=Frame, paused=bint, is_marked=bint, again=bint, is_in_doubt=bint)
    cdef count(self, Part part, double now)
    cdef bint _begins_the_next(self, Frame frame, Part part, bint again, double now) except -1
    cdef bint _has_marker(self, Frame frame, Part part) except -1
    cdef bint _is_marked(self, Frame frame, Part part) except -1
    cdef bint _is_worth_showing(self, Frame frame, double now) except -1
    cdef _end(self, Frame frame, double now, bint is_shown)

    @cython.locals(frame=Frame, oldest=double)
    cdef end_whole_frames(self, double now)

    @cython.locals(frame=Frame)
    cdef sync(self, double now)

    cdef _wake_for_open_frames(self, double oldest, double newest)

    @cython.locals(last=Part)
    cdef double _deadline_of(self, Frame frame) except? -1

    @cython.locals(frame=Frame)
    cdef expire(self, double now)
    cdef bint wants_review(self) except -1

    @cython.locals(frame=Frame)
    cdef _reopen(self)
