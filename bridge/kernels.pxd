cpdef copy(bytearray target, Py_ssize_t at, bytes source, Py_ssize_t start, Py_ssize_t end)
cpdef append_record(bytearray records, double time, long long first, long long second, long long third)
cpdef bytes interleave(bytes headers, Py_ssize_t header_size, bytes data, Py_ssize_t size)
