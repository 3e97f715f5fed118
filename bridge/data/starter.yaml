# A pixelbridge patch. `pixelbridge check` explains it; `pixelbridge run` runs it.
version: 1

# The live page is at http://127.0.0.1:8080. For a phone, remove the # below
# and open the link that the bridge logs.
# web: {bind: 0.0.0.0}

# To let xLights' Upload buttons set up the chains:
# xlights: {uploads: ask}

# Where the pixels are plugged in. `virtual` needs no hardware.
outputs:
  main: {backend: virtual}
  # main: {backend: spi, device: /dev/spidev0.0}      # a Pi's GPIO 10
  # main: {backend: serial, device: /dev/ttyUSB0, protocol: adalight, baud: 115200}  # WLED over USB
  # main: {backend: ddp, host: wled.local}            # WLED or FPP over the network

# A chain is one data line.
chains:
  - name: strip
    output: main
    chip: ws2812b          # `pixelbridge chips` lists the others
    pixels: 100
    source:
      protocol: sacn       # or artnet, or ddp (which has no universe)
      universe: 1          # the number on the wire: many consoles' first Art-Net universe is 0
      channel: 1
      universe_size: 510   # or 512: as the sender packs them
    # order: GRB           # if the colours are swapped
    # brightness: 0.5
    # gamma: 2.2
    # max_amps: 4          # an estimate, and no substitute for a fuse
    # on_loss: fade        # hold (the default), blackout, fade or a colour
