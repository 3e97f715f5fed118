# What the compose files share.
services:
  pixelbridge:
    extends: {file: ../compose.config.yaml, service: pixelbridge}
    build: {context: .., dockerfile: docker/Dockerfile}
    image: pixelbridge
    # Broadcast and multicast do not cross Docker's bridge network, and its address translation would
    # hide the senders' addresses and put an unreachable one into ArtPollReply.
    network_mode: host
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: {options: {max-size: 10m, max-file: "2"}}
