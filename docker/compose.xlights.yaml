# docker compose -f docker/compose.spi.yaml -f docker/compose.xlights.yaml up -d
# xLights uploads only to port 80. Docker gives a capability only to root, so the container starts as root, and at once
# becomes user 1000 with that one capability.
services:
  pixelbridge:
    user: "0:1000"
    cap_add: [NET_BIND_SERVICE, SETUID]
    entrypoint:
      - setpriv
      - --reuid=1000
      - --inh-caps=-all,+net_bind_service
      - --ambient-caps=+net_bind_service
      - pixelbridge
    command: [run, /config]
