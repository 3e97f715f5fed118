# Both PWM channels of a Pi 4, through rpi_ws281x. Needs root, and analogue audio off.
# At 800 kbit/s its zero is too long for the WS2812B-V5, so `max_kbps` lets it run faster.
version: 1
outputs:
  left: {backend: rpi_ws281x, gpio: 18, board: pi4, max_kbps: 1000}
  right: {backend: rpi_ws281x, gpio: 13, board: pi4, max_kbps: 1000}
chains:
  - {name: left, output: left, pixels: 300, source: {protocol: sacn, universe: 1}}
  - {name: right, output: right, pixels: 300, source: {protocol: sacn, universe: 3}}
