"""The kernel's mode-setting ioctls, as <drm/drm_mode.h> lays them out. Each is the same on 32 and 64 bits."""

import ctypes
from ctypes import c_char, c_uint16, c_uint32, c_uint64
from typing import Any

CONNECTOR_TYPES = {"Virtual": 15, "DPI": 17}
CONNECTED = 1
FLIP_WITH_EVENT = 1
FLIP_COMPLETE = 2  # an event's type
POSITIVE_SYNCS = 1 | 4
SET_MASTER, DROP_MASTER = 0x641E, 0x641F


def _all(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Request(ctypes.Structure):
    NUMBER = 0

    @classmethod
    def code(cls) -> int:
        """Read and written, of the type 'd'."""
        return 3 << 30 | ctypes.sizeof(cls) << 16 | ord("d") << 8 | cls.NUMBER


class ModeInfo(ctypes.Structure):
    _fields_ = (
        ("clock", c_uint32),
        *_all(c_uint16, "hdisplay hsync_start hsync_end htotal hskew vdisplay vsync_start vsync_end vtotal vscan"),
        *_all(c_uint32, "vrefresh flags type"),
        ("name", c_char * 32),
    )


class GetResources(Request):
    NUMBER = 0xA0
    _fields_ = (
        *_all(c_uint64, "fb_id_ptr crtc_id_ptr connector_id_ptr encoder_id_ptr"),
        *_all(c_uint32, "count_fbs count_crtcs count_connectors count_encoders"),
        *_all(c_uint32, "min_width max_width min_height max_height"),
    )


class SetCrtc(Request):
    NUMBER = 0xA2
    _fields_ = (
        ("set_connectors_ptr", c_uint64),
        *_all(c_uint32, "count_connectors crtc_id fb_id x y gamma_size mode_valid"),
        ("mode", ModeInfo),
    )


class GetEncoder(Request):
    NUMBER = 0xA6
    _fields_ = _all(c_uint32, "encoder_id encoder_type crtc_id possible_crtcs possible_clones")


class GetConnector(Request):
    NUMBER = 0xA7
    _fields_ = (
        *_all(c_uint64, "encoders_ptr modes_ptr props_ptr prop_values_ptr"),
        *_all(c_uint32, "count_modes count_props count_encoders encoder_id connector_id connector_type"),
        *_all(c_uint32, "connector_type_id connection mm_width mm_height subpixel pad"),
    )


class AddFramebuffer(Request):
    NUMBER = 0xAE
    _fields_ = _all(c_uint32, "fb_id width height pitch bpp depth handle")


class PageFlip(Request):
    NUMBER = 0xB0
    _fields_ = (*_all(c_uint32, "crtc_id fb_id flags reserved"), ("user_data", c_uint64))


class CreateDumb(Request):
    NUMBER = 0xB2
    _fields_ = (*_all(c_uint32, "height width bpp flags handle pitch"), ("size", c_uint64))


class MapDumb(Request):
    NUMBER = 0xB3
    _fields_ = (*_all(c_uint32, "handle pad"), ("offset", c_uint64))


class Event(ctypes.Structure):
    """As a vblank's or a flip's: when a refresh began, and its number."""

    _fields_ = (
        *_all(c_uint32, "type length"),
        ("user_data", c_uint64),
        *_all(c_uint32, "tv_sec tv_usec sequence crtc_id"),
    )
