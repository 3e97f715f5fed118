# SPI_GID=$(stat -c %g /dev/spidev0.0) docker compose -f docker/compose.spi.yaml up -d
services:
  pixelbridge:
    extends: {file: base.yaml, service: pixelbridge}
    volumes: ["/boot/firmware:/boot/firmware:ro"]  # to see that the core clock is pinned
    devices: [/dev/spidev0.0]
    group_add: ["${SPI_GID:?set it to the group number of /dev/spidev0.0}"]
