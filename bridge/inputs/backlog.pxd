import cython

from bridge.inputs.datagram cimport Origin

@cython.locals(packet=bytes, header=bytes, origin=Origin, place=Py_ssize_t, universes=dict, places=list)
cpdef list newest_frames(list backlog, int frames, Py_ssize_t sequence_at, Py_ssize_t header_size)
