"""pixelbridge: Art-Net, sACN and DDP to pixel chains. docs/public-surface.md lists what is stable."""

__version__ = "0.2.0"
