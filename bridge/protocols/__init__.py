"""Bytes to packets and back. No I/O, no state."""


class MalformedError(Exception):
    """A sender's mistake. `reason` is one of a fixed set, so that it can label a metric."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def c_string(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace").strip()
