# docker compose -f docker/compose.demo.yaml up, then open http://127.0.0.1:8080
services:
  pixelbridge:
    extends: {file: base.yaml, service: pixelbridge}
    command: [demo]
    restart: "no"
    tmpfs: [/tmp]
    volumes: [{type: tmpfs, target: /config}]
