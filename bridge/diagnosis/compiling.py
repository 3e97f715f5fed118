"""What to tell the user of a bridge that runs interpreted."""

import sys

from bridge.kernels import IS_COMPILED

NOT_COMPILED = "pixelbridge is not compiled here, so it needs about twice the CPU"
# Only Linux has a compiled form.
HOW_TO_COMPILE = (
    "run `sudo apt install gcc libc6-dev python3-dev` and install pixelbridge again (docs/deployment.md has more)"
    if sys.platform == "linux" and not IS_COMPILED
    else None
)
