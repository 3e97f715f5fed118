# A house show from xLights over DDP: the roof on the Pi's own SPI pin, and the garden on an ESP32 node.
version: 1
name: house
web: {bind: 0.0.0.0}

supplies:
  garden: {max_amps: 12}

outputs:
  header: {backend: spi, device: /dev/spidev0.0, board: pi4}
  garden: {backend: serial, device: /dev/ttyUSB0, protocol: node, baud: 921600}

chains:
  - name: roof
    output: header
    chip: ws2811
    on_loss: fade
    segments:  # each half has its own power injection
      - {name: west, pixels: 150, source: {protocol: ddp, channel: 1}, reverse: true, max_amps: 5}
      - {skip: 2}
      - {name: east, pixels: 150, source: {protocol: ddp, channel: 451}, max_amps: 5}

  - name: arch-{n}
    repeat: 4
    output: garden
    chip: ws2811s
    pixels: 100
    source: {protocol: ddp, channel: 901}
    supply: garden
    on_loss: fade
