"""The real command, which waits for a node as long as an emulator may need."""

import sys

from bridge.cli import main
from bridge.outputs import lanes
from bridge.outputs.serial import node_session

node_session._REPLY_TIME = node_session._BOOT_TIME = lanes.STALL = 600
sys.exit(main())
