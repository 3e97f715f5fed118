"""xLights show folders, in and out."""

NETWORKS_FILE = "xlights_networks.xml"
LAYOUT_FILE = "xlights_rgbeffects.xml"
PROTOCOLS = {"sacn": "E131", "artnet": "ArtNet", "ddp": "DDP"}

# What xLights has no attribute for travels in a model's Description, as JSON behind this word.
DESCRIPTION_MARK = "pixelbridge "
# On the line of a chain's brightness that import wrote, which is not the user's own.
BRIGHTNESS_MARK = "# xLights' setting: an upload replaces it"


class ShowError(Exception):
    """A show that cannot be read, in the user's words."""
