#!/usr/bin/env bash
# Installs or upgrades pixelbridge as a service on Raspberry Pi OS or Debian. Safe to run again.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
program=/opt/pixelbridge
config=/etc/pixelbridge
unit=/etc/systemd/system/pixelbridge.service
drop_in=$unit.d/pwm.conf
rules=/etc/udev/rules.d/60-pixelbridge.rules
sysctls=/etc/sysctl.d/60-pixelbridge.conf
link=/usr/local/bin/pixelbridge

usage() {
    cat <<EOF
usage: sudo $0 [--pwm] [--patch FILE] | --uninstall
  --pwm         add the rpi_ws281x library, and run the service as root for it; later runs keep this
  --patch FILE  start from this patch; one that is installed is never replaced
  --uninstall   remove everything but $config
EOF
}

fail() { echo "install.sh: $*" >&2; exit 2; }
systemd_runs() { [ -d /run/systemd/system ]; }

install_program() {
    local packages=(python3 python3-venv ca-certificates) extra=""
    if $pwm; then packages+=(gcc libc6-dev python3-dev) extra="[pi]"; fi
    if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>&1 | sort -u)" != installed ]; then
        apt-get update
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"
    fi
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "needs Python 3.11 or later (Debian 12)"
    /usr/bin/python3 -m venv "$program"
    "$program/bin/pip" install --quiet --no-cache-dir "$here/..$extra"
    ln -sfn "$program/bin/pixelbridge" "$link"
}

install_patch() {
    local group
    for group in dialout spi gpio; do getent group "$group" >/dev/null || groupadd --system "$group"; done
    id pixelbridge &>/dev/null || useradd --system --user-group --home-dir "$config" --shell /usr/sbin/nologin pixelbridge
    usermod --append --groups dialout,spi,gpio pixelbridge
    install -d -m 755 "$config"
    if [ -e "$config/patch.yaml" ]; then
        echo "keeping $config/patch.yaml"
    elif [ -n "$patch" ]; then
        "$link" check "$patch" >/dev/null
        install -m 644 "$patch" "$config/patch.yaml"
    else
        "$link" init "$config/patch.yaml"
    fi
    chown -R pixelbridge: "$config"  # the page saves here
}

install_service() {
    install -D -m 644 "$here/pixelbridge.service" "$unit"
    install -D -m 644 "$here/60-pixelbridge.rules" "$rules"
    install -D -m 644 "$here/60-pixelbridge.conf" "$sysctls"
    if $pwm; then install -D -m 644 "$here/pwm.conf" "$drop_in"; fi
    if ! systemd_runs; then
        echo "systemd is not running; enable the service with: systemctl enable --now pixelbridge"
        return
    fi
    sysctl --quiet --load "$sysctls"
    udevadm control --reload
    udevadm trigger --subsystem-match=spidev --subsystem-match=ws2812-pio-rp1
    systemctl daemon-reload
    systemctl enable --quiet pixelbridge
    "$link" check "$config/patch.yaml" >/dev/null  # never stop a running show for a patch that cannot start
    systemctl restart pixelbridge
    echo "pixelbridge is running. Next: sudo pixelbridge doctor $config/patch.yaml"
}

uninstall() {
    if systemd_runs && [ -e "$unit" ]; then systemctl disable --quiet --now pixelbridge; fi
    rm -rf "$program"
    rm -f "$unit" "$drop_in" "$rules" "$sysctls" "$link"
    if [ -d "$unit.d" ]; then rmdir --ignore-fail-on-non-empty "$unit.d"; fi
    if [ -d "$config" ]; then chown -R root: "$config"; fi
    if id pixelbridge &>/dev/null; then userdel pixelbridge; fi
    if systemd_runs; then systemctl daemon-reload; fi
    echo "removed; $config is kept"
}

pwm=false patch="" removing=false
if [ -e "$drop_in" ]; then pwm=true; fi
while [ $# -gt 0 ]; do
    case $1 in
        --pwm) pwm=true ;;
        --patch) patch=${2:-}; [ -f "$patch" ] || fail "--patch needs a file"; shift ;;
        --uninstall) removing=true ;;
        -h | --help) usage; exit 0 ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done
[ "$(id -u)" = 0 ] || fail "run it with sudo"
umask 022

if $removing; then
    uninstall
else
    install_program
    install_patch
    install_service
fi
