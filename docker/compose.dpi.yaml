# VIDEO_GID=$(getent group video | cut -d: -f3) docker compose -f docker/compose.dpi.yaml up -d
services:
  pixelbridge:
    extends: {file: base.yaml, service: pixelbridge}
    volumes: ["/boot/firmware:/boot/firmware:ro"]  # to see that DPI has its 24 pins to itself
    devices: [/dev/dri]  # the cards' numbers change from boot to boot
    group_add: ["${VIDEO_GID:?set it to the number of the group video}"]
