# A 32 x 8 flexible panel on a Pi 5, driven by QLC+ over Art-Net.
version: 1
outputs:
  panel: {backend: pi5, device: /dev/leds0}
chains:
  - name: sign
    output: panel
    matrix: {width: 32, height: 8, start: top-left, direction: columns, serpentine: true}
    source: {protocol: artnet, universe: 0}
    gamma: 2.2
    max_amps: 3
