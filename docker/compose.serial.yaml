# docker compose -f docker/compose.serial.yaml up -d
services:
  pixelbridge:
    extends: {file: base.yaml, service: pixelbridge}
    # A device under `devices` must exist at start and is lost when replugged. So /dev is mounted, and the
    # rules below allow USB serial ports (188, ttyUSB; 166, ttyACM) and no other hardware.
    volumes: ["/dev:/dev:ro"]
    device_cgroup_rules: ["c 188:* rw", "c 166:* rw"]
    group_add: ["${SERIAL_GID:-20}"]  # dialout on Debian and Raspberry Pi OS
