# The demo's patch: one chain for each protocol. Nothing leaves this machine.
version: 1
name: pixelbridge demo
inputs:
  sacn: {bind: 127.0.0.1, port: 5568, multicast: false}
  artnet: {bind: 127.0.0.1, port: 6454}
  ddp: {bind: 127.0.0.1, port: 4048}
web: {bind: 127.0.0.1, port: 8080}

outputs:
  house: {backend: virtual}
  garden: {backend: virtual}
  window: {backend: virtual}

chains:
  - name: roof
    output: house
    chip: ws2811
    pixels: 200
    source: {protocol: sacn, universe: 1}
    max_amps: 4
    on_loss: fade
  - name: door
    output: garden
    segments:
      - {pixels: 29, source: {protocol: artnet, universe: 0}}
      - {skip: 2}
      - {pixels: 29, source: {protocol: artnet, universe: 0}, reverse: true}
  - name: sign
    output: window
    matrix: {width: 32, height: 8, direction: columns, serpentine: true}
    source: {protocol: ddp}
