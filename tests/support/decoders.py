"""Readers of the stock serial protocols, from their descriptions. Each takes one whole frame off `data`."""


def _take(data, header, size, trailer):
    if len(data) < header + size + trailer:
        return None, None
    frame, rest = bytes(data[header : header + size]), bytes(data[header + size : header + size + trailer])
    del data[: header + size + trailer]
    return frame, rest


def _counted(data, magic, trailer):
    if len(data) < 6:
        return None, None
    assert data[:3] == magic and data[5] == data[3] ^ data[4] ^ 0x55, data[:6]
    return _take(data, 6, 3 * (256 * data[3] + data[4] + 1), trailer)


def adalight(data):
    return _counted(data, b"Ada", 0)[0]


def awa(data):
    frame, sums = _counted(data, b"Awa", 3)
    if frame is not None:
        first = second = third = 0
        for index, byte in enumerate(frame):
            first = (first + byte) % 255
            second = (second + first) % 255
            third = (third + (byte ^ (index & 255))) % 255
        assert sums == bytes([first, second, 0xAA if third == 0x41 else third])
    return frame


def tpm2(data):
    if len(data) < 4:
        return None
    assert data[:2] == b"\xc9\xda"
    frame, end = _take(data, 4, 256 * data[2] + data[3], 1)
    assert frame is None or end == b"\x36"
    return frame
