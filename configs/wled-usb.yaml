# Stock WLED on an ESP32, over USB. Set the same baud rate in WLED's Sync Interfaces.
version: 1
outputs:
  wled: {backend: serial, device: /dev/ttyUSB0, protocol: adalight, baud: 921600}
chains:
  - name: strip
    output: wled
    pixels: 300
    source: {protocol: sacn, universe: 1}
