# cython: cdivision=True
"""The loops over every byte of a frame. kernels.py says what each does, and runs where there is no compiler.

Each checks its sizes before it loops, and raises ValueError if they do not fit.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_Resize
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from numpy import empty

IS_COMPILED = True

cdef enum:
    WIDEST = 64  # bytes a pixel


@cython.freelist(8)
cdef class Memory:
    """Keeps the memory of bytes or of an array in its place."""

    cdef Py_buffer view
    cdef Py_ssize_t count

    def __dealloc__(self):
        PyBuffer_Release(&self.view)


cdef Memory hold(owner, Py_ssize_t item_size, int flags=PyBUF_C_CONTIGUOUS):
    cdef Memory memory = Memory.__new__(Memory)
    PyObject_GetBuffer(owner, &memory.view, flags)
    require(memory.view.itemsize == item_size)
    memory.count = memory.view.len // item_size
    return memory


cdef int require(bint fits) except -1:
    if not fits:
        raise ValueError("the sizes do not fit")
    return 0


cpdef copy(bytearray target, Py_ssize_t at, bytes source, Py_ssize_t start, Py_ssize_t end):
    require(0 <= start <= end <= len(source) and 0 <= at <= len(target) - (end - start))
    memcpy(PyByteArray_AS_STRING(target) + at, PyBytes_AS_STRING(source) + start, end - start)


cpdef append_record(bytearray records, double time, long long first, long long second, long long third):
    cdef long long[3] numbers = [first, second, third]
    cdef Py_ssize_t at = len(records)
    if PyByteArray_Resize(records, at + 32) < 0:
        raise MemoryError
    memcpy(PyByteArray_AS_STRING(records) + at, &time, 8)
    memcpy(PyByteArray_AS_STRING(records) + at + 8, numbers, 24)


cpdef bytes interleave(bytes headers, Py_ssize_t header_size, bytes data, Py_ssize_t size):
    require(header_size > 0 and size > 0 and len(headers) == (len(data) + size - 1) // size * header_size)
    result = PyBytes_FromStringAndSize(NULL, len(headers) + len(data))
    cdef char *out = PyBytes_AS_STRING(result)
    cdef Py_ssize_t i, length
    for i in range(len(headers) // header_size):
        length = min(size, len(data) - i * size)
        memcpy(out, PyBytes_AS_STRING(headers) + i * header_size, header_size)
        memcpy(out + header_size, PyBytes_AS_STRING(data) + i * size, length)
        out += header_size + length
    return result


cpdef bytearray join(list pieces, bounds):
    cdef Memory held = hold(bounds, sizeof(int))
    cdef int *bound = <int *>held.view.buf
    cdef Py_ssize_t i, size = 0
    require(held.count == 2 * len(pieces))
    for i in range(len(pieces)):
        require(0 <= bound[2 * i] <= bound[2 * i + 1] <= len(<bytearray?>pieces[i]))
        size += bound[2 * i + 1] - bound[2 * i]
    result = PyByteArray_FromStringAndSize(NULL, size)
    cdef char *out = PyByteArray_AS_STRING(result)
    for i in range(len(pieces)):
        memcpy(out, PyByteArray_AS_STRING(pieces[i]) + bound[2 * i], bound[2 * i + 1] - bound[2 * i])
        out += bound[2 * i + 1] - bound[2 * i]
    return result


def highest(levels, others):
    cdef Memory ours = hold(levels, 1, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE), theirs = hold(others, 1)
    cdef uint8_t *a = <uint8_t *>ours.view.buf
    cdef uint8_t *b = <uint8_t *>theirs.view.buf
    cdef Py_ssize_t i, count = ours.count
    require(count == theirs.count)
    for i in range(count):
        a[i] = max(a[i], b[i])


def overlap(levels, others):
    cdef Memory ours = hold(levels, 1), theirs = hold(others, 1)
    cdef uint8_t *a = <uint8_t *>ours.view.buf
    cdef uint8_t *b = <uint8_t *>theirs.view.buf
    cdef uint8_t both = 0
    cdef Py_ssize_t i
    require(ours.count == theirs.count)
    for i in range(ours.count):
        both |= min(a[i], b[i])
    return both != 0


def gather(levels, places):
    cdef Memory given = hold(levels, 1), indices = hold(places, sizeof(size_t))
    result = PyByteArray_FromStringAndSize(NULL, indices.count)
    cdef char *source = <char *>given.view.buf
    cdef char *out = PyByteArray_AS_STRING(result)
    cdef size_t *index = <size_t *>indices.view.buf
    cdef size_t i, count = indices.count, limit = given.count
    for i in range(count):
        if index[i] >= limit:
            raise ValueError("a place is outside the levels")
        out[i] = source[index[i]]
    return result


# Each loop over pixels is inline, and is called apart for three bytes a pixel, which lets the compiler unroll it.

cdef inline void reorder_pixels(char *out, char *source, Py_ssize_t count, uint8_t *order, Py_ssize_t width) noexcept:
    cdef uint8_t[WIDEST] places
    cdef Py_ssize_t pixel, column
    memcpy(places, order, width)
    for pixel in range(count // width):
        for column in range(width):
            out[pixel * width + column] = source[pixel * width + places[column]]


cpdef bytes reorder(pixels, runs):
    cdef Memory given = hold(pixels, 1)
    cdef char *source = <char *>given.view.buf
    result = PyBytes_FromStringAndSize(NULL, given.count)
    cdef char *out = PyBytes_AS_STRING(result)
    cdef Py_ssize_t start, end, width
    cdef uint8_t place
    cdef bytes places
    memcpy(out, source, given.count)
    for start, end, places in runs:
        width = len(places)
        require(0 <= start <= end <= given.count and 0 < width <= WIDEST and (end - start) % width == 0)
        for place in places:
            require(place < width)
        if width == 3:
            reorder_pixels(out + start, source + start, end - start, places, 3)
        else:
            reorder_pixels(out + start, source + start, end - start, places, width)
    return result


ctypedef fused Entry:
    uint8_t
    double


cdef inline void look_up_pixels(Entry *out, uint8_t *source, Py_ssize_t count, Entry *tables, Py_ssize_t width) noexcept:
    cdef Py_ssize_t pixel, column
    for pixel in range(count // width):
        for column in range(width):
            out[pixel * width + column] = tables[256 * column + source[pixel * width + column]]


cdef void look_up(Entry *out, Memory given, Entry *tables, Py_ssize_t width) noexcept:
    if width == 1:
        look_up_pixels(out, <uint8_t *>given.view.buf, given.count, tables, 1)
    elif width == 3:
        look_up_pixels(out, <uint8_t *>given.view.buf, given.count, tables, 3)
    else:
        look_up_pixels(out, <uint8_t *>given.view.buf, given.count, tables, width)


cpdef bytes translate(levels, bytes tables):
    cdef Memory given = hold(levels, 1)
    cdef Py_ssize_t width = len(tables) // 256
    require(width > 0 and given.count % width == 0)
    result = PyBytes_FromStringAndSize(NULL, given.count)
    look_up(<uint8_t *>PyBytes_AS_STRING(result), given, <uint8_t *>PyBytes_AS_STRING(tables), width)
    return result


def correct(levels, curves):
    cdef Memory given = hold(levels, 1), tables = hold(curves, 8)
    cdef Py_ssize_t width = tables.count // 256
    require(width > 0 and given.count % width == 0)
    result = empty((given.count // width, width))
    cdef Memory exact = hold(result, 8)
    look_up(<double *>exact.view.buf, given, <double *>tables.view.buf, width)
    return result


cdef double *runs_of(Memory exact, sizes) except NULL:
    cdef Py_ssize_t size, total = 0
    for size in sizes:
        require(0 < size <= exact.count)
        total += size
    require(total == exact.count)
    return <double *>exact.view.buf


cdef double pairwise_sum(double *values, Py_ssize_t count) noexcept:
    """In NumPy's order, so that the sum is the same to its last bit."""
    cdef double total
    cdef double sums[8]
    cdef Py_ssize_t i, j, half = count // 16 * 8
    if count > 128:
        return pairwise_sum(values, half) + pairwise_sum(values + half, count - half)
    memset(sums, 0, sizeof(sums))
    for i in range(count // 8):
        for j in range(8):
            sums[j] += values[8 * i + j]
    total = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))
    for i in range(count // 8 * 8, count):
        total += values[i]
    return total


def totals(levels, sizes):
    cdef Memory exact = hold(levels, 8)
    cdef double *level = runs_of(exact, sizes)
    cdef Py_ssize_t i, size
    cdef uint32_t rounded
    sums = []
    for size in sizes:
        rounded = 0
        for i in range(size):
            rounded += <int>(level[i] + 0.5)
        sums.append(max(level[0] + pairwise_sum(level + 1, size - 1), <double>rounded))
        level += size
    return sums


def scale(levels, sizes, factors):
    result = empty(levels.shape)
    cdef Memory exact = hold(levels, 8), scaled = hold(result, 8)
    cdef double *level = runs_of(exact, sizes)
    cdef double *out = <double *>scaled.view.buf
    cdef double factor
    cdef Py_ssize_t i, size, run
    for run, size in enumerate(sizes):
        factor = factors[run]
        for i in range(size):
            out[i] = level[i] * factor
        level, out = level + size, out + size
    return result


def scale_to_bytes(levels, sizes, factors):
    cdef Memory exact = hold(levels, 8)
    cdef double *level = runs_of(exact, sizes)
    result = PyBytes_FromStringAndSize(NULL, exact.count)
    cdef uint8_t *out = <uint8_t *>PyBytes_AS_STRING(result)
    cdef double factor, offset
    cdef Py_ssize_t i, size, run
    for run, size in enumerate(sizes):
        factor = factors[run]
        offset = 0.5 if factor >= 1 else 0
        for i in range(size):
            out[i] = <int>(level[i] * factor + offset)
        level, out = level + size, out + size
    return result


def blend_to_bytes(target, origin, double share, offset):
    cdef Memory end = hold(target, 8), start = end if origin is None else hold(origin, 8), offsets
    cdef Py_ssize_t i, count = end.count
    require(start.count == count)
    result = PyBytes_FromStringAndSize(NULL, count)
    cdef uint8_t *out = <uint8_t *>PyBytes_AS_STRING(result)
    cdef double *to = <double *>end.view.buf
    cdef double *back = <double *>start.view.buf
    cdef double *each
    cdef double same
    if isinstance(offset, float):
        same = offset
        for i in range(count):
            out[i] = <int>(to[i] + (back[i] - to[i]) * share + same)
    else:
        offsets = hold(offset, 8)
        require(offsets.count == count)
        each = <double *>offsets.view.buf
        for i in range(count):
            out[i] = <int>(to[i] + (back[i] - to[i]) * share + each[i])
    return result


cdef inline uint64_t mirrored(uint64_t square) noexcept:
    """Eight bytes are a square of bits, which three swaps mirror in its diagonal."""
    cdef uint64_t swapped = (square ^ (square >> 7)) & 0x00AA00AA00AA00AAULL
    square ^= swapped ^ (swapped << 7)
    swapped = (square ^ (square >> 14)) & 0x0000CCCC0000CCCCULL
    square ^= swapped ^ (swapped << 14)
    swapped = (square ^ (square >> 28)) & 0x00000000F0F0F0F0ULL
    return square ^ swapped ^ (swapped << 28)


cdef bytes words_of(lanes, Py_ssize_t count):
    """A word for each bit time, with every lane's bit in its place."""
    cdef Py_ssize_t bit, at, size = (count + 7) // 8
    cdef bytes data, table = PyBytes_FromStringAndSize(NULL, 32 * size)
    cdef uint8_t *row = <uint8_t *>PyBytes_AS_STRING(table)
    cdef char *source
    cdef uint64_t squares[3]
    cdef uint32_t word
    memset(row, 0, 32 * size)
    for bit, data in lanes:
        require(0 <= bit < 24 and len(data) <= size)
        source = data
        for at in range(len(data)):
            row[32 * at + bit] = source[at]
    for at in range(size):
        memcpy(squares, row + 32 * at, 24)
        for bit in range(3):
            squares[bit] = mirrored(squares[bit])
        for bit in range(8):
            word = <uint8_t>(squares[0] >> 8 * bit) | <uint8_t>(squares[1] >> 8 * bit) << 8
            word |= <uint8_t>(squares[2] >> 8 * bit) << 16
            memcpy(row + 32 * at + 4 * (7 - bit), &word, 4)
    return table


def draw_lanes(picture, lanes, sending, Py_ssize_t clocks, Py_ssize_t first, highs):
    cdef Memory page = hold(picture, 4, PyBUF_STRIDES | PyBUF_WRITABLE), sent = hold(sending, 4), high = hold(highs, 4)
    require(page.view.ndim == 2 and sent.view.ndim == 2 and page.view.strides[1] == 4 and clocks > 0 and first >= 0)
    cdef Py_ssize_t line, bit, clock, lines = sent.view.shape[0], bits = sent.view.shape[1], count = high.count // 2
    require(lines <= page.view.shape[0] and (bits - 1) * clocks + first + count <= page.view.shape[1])
    cdef bytes table = words_of(lanes, sent.count)
    cdef uint32_t *words = <uint32_t *>PyBytes_AS_STRING(table)
    cdef uint32_t *has_data = <uint32_t *>sent.view.buf
    cdef uint32_t *zeros = <uint32_t *>high.view.buf
    cdef uint32_t *ones = zeros + count
    cdef uint32_t *cell
    cdef uint32_t word, is_sent
    with nogil:  # the frame loop goes on meanwhile
        for line in range(lines):
            for bit in range(bits):
                cell = <uint32_t *>(<char *>page.view.buf + line * page.view.strides[0]) + bit * clocks + first
                word, is_sent = words[line * bits + bit], has_data[line * bits + bit]
                for clock in range(count):
                    cell[clock] = word & ones[clock] | is_sent & zeros[clock]
