# docker compose -f docker/compose.pwm.yaml up -d
# rpi_ws281x programs the DMA engine through /dev/mem, which is as good as root on the host. SPI needs none of this.
services:
  pixelbridge:
    extends: {file: base.yaml, service: pixelbridge}
    user: "0:0"
    cap_add: [SYS_RAWIO, DAC_OVERRIDE, NET_BIND_SERVICE]  # /dev/mem; saving the host's patch; xLights' port 80
    devices: [/dev/mem, /dev/vcio]
    security_opt: ["systempaths=unconfined"]  # the library reads the board's revision from the device tree
