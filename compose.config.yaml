# Part of the files in docker/. Compose counts a relative path from the file that has it, so this one is at the top of the
# checkout, where the commands are run.
services:
  pixelbridge:
    volumes:
      - {type: bind, source: "${CONFIG:-./docker/config}", target: /config, bind: {create_host_path: false}}
