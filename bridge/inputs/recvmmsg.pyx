"""Linux's recvmmsg. recvmmsg.py does the same where there is no compiler."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EAGAIN, ECONNREFUSED, EINTR, ENOMEM, errno
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp


cdef extern from "<sys/socket.h>":
    struct iovec:
        void *iov_base
        size_t iov_len

    struct msghdr:
        void *msg_name
        unsigned int msg_namelen
        iovec *msg_iov
        size_t msg_iovlen
        void *msg_control
        size_t msg_controllen

    struct mmsghdr:
        msghdr msg_hdr
        unsigned int msg_len

    int MSG_DONTWAIT
    int recvmmsg(int fd, mmsghdr *messages, unsigned int count, int flags, void *timeout)


cdef struct ControlHeader:
    size_t size
    int level
    int kind


cdef struct Slot:
    # The control messages, in the order that Linux writes them
    ControlHeader stamp
    long seconds
    long nanoseconds
    ControlHeader pktinfo
    char addresses[12]
    char padding[4]
    char sockaddr[28]
    iovec vector


cdef class Batch:
    """Room for as many packets as one system call may bring. The socket must have SO_TIMESTAMPNS on."""

    cdef int _fd, _count
    cdef object _origins, _origin
    cdef Slot _last  # that the origin was looked up for
    cdef Slot *_slots
    cdef mmsghdr *_messages
    cdef char *_packets

    def __cinit__(self, int fd, int slots, size_t packet_size, origins):
        cdef Slot *slot
        cdef msghdr *header
        cdef int number
        self._fd, self._count, self._origins = fd, slots, origins
        self._slots = <Slot *>calloc(slots, sizeof(Slot))
        self._messages = <mmsghdr *>calloc(slots, sizeof(mmsghdr))
        self._packets = <char *>calloc(slots, packet_size)
        if not (self._slots and self._messages and self._packets):
            raise MemoryError
        for number in range(slots):
            slot = &self._slots[number]
            header = &self._messages[number].msg_hdr
            slot.vector.iov_base, slot.vector.iov_len = self._packets + number * packet_size, packet_size
            header.msg_name, header.msg_namelen = slot.sockaddr, sizeof(slot.sockaddr)
            header.msg_control, header.msg_controllen = slot, slot.sockaddr - <char *>slot
            header.msg_iov, header.msg_iovlen = &slot.vector, 1

    def __dealloc__(self):
        free(self._slots)
        free(self._messages)
        free(self._packets)

    def read(self, double clock_offset):
        """`clock_offset` is added to the kernel's times, which are on the wall clock."""
        cdef int number, count = recvmmsg(self._fd, self._messages, self._count, MSG_DONTWAIT, NULL)
        cdef Slot *slot = self._slots
        cdef Py_ssize_t origin_size = slot.sockaddr + sizeof(slot.sockaddr) - <char *>&slot.pktinfo
        if count < 0 and errno not in (EAGAIN, EINTR, ECONNREFUSED, ENOMEM):
            PyErr_SetFromErrno(OSError)
        datagrams = []
        for number in range(count):
            slot = &self._slots[number]
            if self._origin is None or memcmp(&slot.pktinfo, &self._last.pktinfo, origin_size):
                self._origin = self._origins[PyBytes_FromStringAndSize(<char *>&slot.pktinfo, origin_size)]
                self._last = slot[0]
            packet = PyBytes_FromStringAndSize(<char *>slot.vector.iov_base, self._messages[number].msg_len)
            datagrams.append((packet, self._origin, slot.seconds + clock_offset + slot.nanoseconds * 1e-9))
        return datagrams
