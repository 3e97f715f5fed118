"""One connector of a KMS device, with two pictures: one is scanned out while the other is drawn."""

import contextlib
import ctypes
import errno
import mmap
import os
import select
import sys
from collections import deque
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bridge.outputs.base import OutputError
from bridge.outputs.dpi import drm
from bridge.wire.raster import CLOCK_KHZ, Mode

if sys.platform == "linux":
    import fcntl

R = TypeVar("R", bound=drm.Request)

_MOST_OBJECTS = 32  # of a kind, as the kernel numbers them in a 32-bit mask
_FLIP_TIMEOUT = 1.0
_MOST_REFRESHES_APART = 10  # when flips are rare, the kernel may stop counting and estimate from the mode
_LEAST_TIMED = 3
_PAGE_FLIP = drm.PageFlip.code()


class _Page(NamedTuple):
    framebuffer: int
    memory: mmap.mmap
    picture: NDArray[np.uint32]
    flip: drm.PageFlip  # the request that shows it


def _ioctl(fd: int, code: int, argument: drm.Request | int = 0) -> None:
    if sys.platform == "linux":
        fcntl.ioctl(fd, code, argument)


class Display:
    def __init__(self, card: str, mode: Mode) -> None:
        self.card, self.mode = card, mode
        self._fd = os.open(card, os.O_RDWR)
        self._pages: list[_Page] = []  # the one that is shown comes first
        self._crtc: int | None = None  # while it runs
        self._flipped = 0, 0.0  # the number and the time of the last flip's refresh
        self._periods: deque[float] = deque(maxlen=9)

    def _ask(self, request: R) -> R:
        _ioctl(self._fd, request.code(), request)
        return request

    def start(self, connector_name: str) -> None:
        """With every pin low."""
        try:
            _ioctl(self._fd, drm.SET_MASTER)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY, errno.EINVAL):
                raise
            fix = f"stop the desktop or player that `sudo fuser -v {self.card}` names"
            raise OutputError(f"another program controls the display; {fix}") from None
        connector, crtc = self._route(connector_name)
        self._pages.append(self._new_page(crtc))
        self._pages.append(self._new_page(crtc))
        connectors = (ctypes.c_uint32 * 1)(connector)
        request = drm.SetCrtc(ctypes.addressof(connectors), 1, crtc, self._pages[0].framebuffer, mode_valid=1)
        request.mode = self._timings()
        try:
            self._ask(request)
        except OSError as error:
            size = f"{self.mode.width}x{self.mode.height}"
            raise OutputError(f"the display's driver refuses the mode {size} ({error.strerror}); see `dmesg`") from None
        self._crtc = crtc

    def _route(self, name: str) -> tuple[int, int]:
        """The connector, and a CRTC that can feed it."""
        crtcs, connectors, encoders = ((ctypes.c_uint32 * _MOST_OBJECTS)() for _ in range(3))
        pointers = {"crtc_id_ptr": ctypes.addressof(crtcs), "connector_id_ptr": ctypes.addressof(connectors)}
        self._ask(drm.GetResources(count_crtcs=_MOST_OBJECTS, count_connectors=_MOST_OBJECTS, **pointers))
        kind, _, number = name.partition("-")
        for connector in filter(None, connectors):
            # Asking for no modes makes the kernel probe, and only then does DPI learn that it has 24 bits.
            found = self._ask(
                drm.GetConnector(ctypes.addressof(encoders), count_encoders=_MOST_OBJECTS, connector_id=connector)
            )
            if (found.connector_type, found.connector_type_id) != (drm.CONNECTOR_TYPES[kind], int(number)):
                continue
            if found.connection != drm.CONNECTED:
                raise OutputError(
                    f"{name} is forced off, and would send 18 bits; remove `video={name}` from cmdline.txt"
                )
            possible = self._ask(drm.GetEncoder(encoders[0])).possible_crtcs
            return connector, next(crtc for at, crtc in enumerate(crtcs) if possible >> at & 1)
        raise OutputError(f"{self.card} has no connector {name}; see `dmesg`")

    def _new_page(self, crtc: int) -> _Page:
        """The kernel gives it zeroed."""
        width, height, _ = self.mode
        dumb = self._ask(drm.CreateDumb(height, width, bpp=32))
        added = self._ask(drm.AddFramebuffer(0, width, height, dumb.pitch, bpp=32, depth=24, handle=dumb.handle))
        offset = self._ask(drm.MapDumb(dumb.handle)).offset
        memory = mmap.mmap(self._fd, dumb.size, offset=offset)
        picture = np.ndarray((height, width), np.uint32, memory, strides=(dumb.pitch, 4))
        return _Page(added.fb_id, memory, picture, drm.PageFlip(crtc, added.fb_id, drm.FLIP_WITH_EVENT))

    def _timings(self) -> drm.ModeInfo:
        width, height, blank = self.mode
        lines = height + blank
        return drm.ModeInfo(
            clock=CLOCK_KHZ, hdisplay=width, hsync_start=width, hsync_end=width + 1, htotal=width + 1,
            vdisplay=height, vsync_start=lines - 2, vsync_end=lines - 1, vtotal=lines,
            vrefresh=round(1 / self.mode.period), flags=drm.POSITIVE_SYNCS, name=f"{width}x{height}".encode(),
        )  # fmt: skip

    @property
    def hidden(self) -> NDArray[np.uint32]:
        """The picture that is not being scanned out."""
        return self._pages[1].picture

    def flip(self) -> None:
        """Returns in the vertical blank, once the other picture is no longer read."""
        crtc, self._crtc = self._crtc, None  # after a failure nothing says which one is shown
        _ioctl(self._fd, _PAGE_FLIP, self._pages[1].flip)
        while not self._next_event_is_flip():
            pass
        self._pages.reverse()
        self._crtc = crtc

    def _next_event_is_flip(self) -> bool:
        if not select.select([self._fd], [], [], _FLIP_TIMEOUT)[0]:
            raise OutputError("the display has stopped scanning; see `dmesg`")
        event = drm.Event.from_buffer_copy(os.read(self._fd, 1024))
        if event.type != drm.FLIP_COMPLETE:
            return False
        (sequence, at), self._flipped = self._flipped, (event.sequence, event.tv_sec + event.tv_usec * 1e-6)
        if at and 0 < event.sequence - sequence <= _MOST_REFRESHES_APART:
            self._periods.append((self._flipped[1] - at) / (event.sequence - sequence))
        return True

    @property
    def period(self) -> float | None:
        """Of a refresh. The times are the kernel's, so a busy machine does not change them."""
        return sorted(self._periods)[len(self._periods) // 2] if len(self._periods) >= _LEAST_TIMED else None

    def close(self) -> None:
        """The last frame is scanned out whole, and the display stops with every pin low."""
        with contextlib.suppress(OSError, OutputError):
            if self._crtc is not None:
                self.hidden[...] = 0
                self.flip()
                self._ask(drm.SetCrtc(crtc_id=self._crtc))
        with contextlib.suppress(OSError):  # a mapping that is still in use would keep the device ours
            _ioctl(self._fd, drm.DROP_MASTER)
        memories, self._pages = [page.memory for page in self._pages], []
        for memory in memories:
            with contextlib.suppress(BufferError):
                memory.close()
        os.close(self._fd)
