# Adds mpv and the sound cards to another file:
# docker compose -f docker/compose.serial.yaml -f docker/compose.sound.yaml up -d
services:
  pixelbridge:
    build: {args: {SOUND: "true"}}
    image: pixelbridge-sound  # or an image that was built without mpv would be used
    # Mounted, so that a USB card can be plugged in later. 116 is ALSA.
    volumes: ["/dev/snd:/dev/snd:ro"]
    device_cgroup_rules: ["c 116:* rw"]
    group_add: ["${AUDIO_GID:-29}"]  # audio on Debian and Raspberry Pi OS
