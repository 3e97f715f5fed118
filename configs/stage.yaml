# A stage: a console on sACN takes over from a media server on Art-Net, and hands back.
version: 1
name: stage left
inputs:
  sacn: {sampling: 1.5}
on_stop: hold

outputs:
  truss: {backend: ddp, host: truss.local}
  steps: {backend: serial, device: /dev/ttyACM0, protocol: node}

chains:
  - name: truss
    output: truss
    pixels: 340
    source:
      - {protocol: sacn, universe: 1}
      - {protocol: artnet, universe: 0}
    dimmer: {protocol: sacn, universe: 10, channel: 1}
    gamma: 2.2

  - name: steps
    output: steps
    chip: sk6812-rgbw
    pixels: 120
    group: 4
    white: extract
    white_balance: [1, 0.9, 0.8, 1]
    source: {protocol: sacn, universe: 3}
    on_loss: "#402000"  # so that nobody falls in the dark
