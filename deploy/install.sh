#!/usr/bin/env bash
# Installs or upgrades pixelbridge as a service on Raspberry Pi OS or Debian. Safe to run again.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
program=/opt/pixelbridge # a link to one of the releases
releases=/opt/pixelbridge-releases
config=/etc/pixelbridge
state=/var/lib/pixelbridge
link=/usr/local/bin/pixelbridge
unit=/etc/systemd/system/pixelbridge.service
drop_in=$unit.d/pwm.conf
sysctls=/etc/sysctl.d/60-pixelbridge.conf
declare -A system_files=(
    [pixelbridge.service]=$unit
    [pwm.conf]=$drop_in
    [60-pixelbridge.conf]=$sysctls
    [60-pixelbridge.rules]=/etc/udev/rules.d/60-pixelbridge.rules
    [boot-snapshot.conf]=/etc/tmpfiles.d/pixelbridge.conf
)
settling_seconds=3

usage() {
    cat <<EOF
usage: sudo $0 [--pwm] [--sound] [--patch FILE] [--fix] | --uninstall
  --pwm         add the rpi_ws281x library, and run the service as root for it; later runs keep this
  --sound       add mpv, which plays the songs of a show
  --patch FILE  start from this patch, not from the page's set-up; one that is installed is never replaced
  --fix         change the boot settings that the patch needs, without asking
  --uninstall   remove everything but $config and the player's files
EOF
}

fail() { echo "install.sh: $1" >&2; exit "${2:-2}"; }
systemd_runs() { [ -d /run/systemd/system ]; }
# Not `uname`: 32-bit Raspberry Pi OS runs on a 64-bit kernel.
has_wheels() { [[ $(dpkg --print-architecture) = @(amd64|arm64) ]]; }

apt_install() {
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>&1 | sort -u)" != installed ] || return 0
    apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
}

install_packages() {
    local packages=(python3 python3-venv ca-certificates) compiler=(gcc libc6-dev python3-dev)
    if $pwm; then packages+=("${compiler[@]}"); fi
    if $sound; then packages+=(mpv); fi
    if ! has_wheels; then packages+=(python3-numpy python3-uvloop python3-yaml python3-zeroconf python3-zstandard libopenblas0); fi
    apt_install "${packages[@]}"
    apt_install "${compiler[@]}" || echo "note: no C compiler could be installed, so pixelbridge will need more CPU"
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "needs Python 3.11 or later (Debian 12)"
}

# The packages that add backends to the installed release, as pip can install them again.
added_backends() {
    local list='from importlib.metadata import entry_points as e; [print(p.dist.name) for p in e(group="pixelbridge.outputs")]'
    local name
    for name in $("$program/bin/python" -I -c "$list" 2>/dev/null | sort -u); do
        "$program/bin/python" -I -m pip freeze | grep -i -e "^$name==" -e "^$name @" || true
    done
}

build_release() {
    local options=() extra="[mqtt]" backends
    has_wheels || options=(--system-site-packages)
    if $pwm; then extra="[mqtt,pi]"; fi
    mapfile -t backends < <(added_backends)
    install -d "$releases"
    new=$(mktemp -d "$releases/$(date +%F).XXXX")
    chmod 755 "$new"
    /usr/bin/python3 -m venv "${options[@]}" "$new"
    echo "installing into $new; compiling takes several minutes on a Pi"
    "$new/bin/pip" install --quiet --no-cache-dir --prefer-binary "$here/..$extra" "${backends[@]}"
    "$new/bin/python" -I -c 'import bridge.cli.run, bridge.web.server'
}

install_patch() {
    local group
    if [ -e "$config/patch.yaml" ] || [ -L "$config/patch.yaml" ]; then
        echo "keeping $config/patch.yaml${patch:+; to use $patch, copy it there and reload}"
        "$new/bin/pixelbridge" check "$config/patch.yaml" >/dev/null
    elif [ -n "$patch" ]; then
        "$new/bin/pixelbridge" check "$patch" >/dev/null
        install -D -m 640 "$patch" "$config/patch.yaml"
    else
        install -d "$config" # the page offers set-up
    fi
    for group in dialout spi gpio video audio; do getent group "$group" >/dev/null || groupadd --system "$group"; done
    id pixelbridge &>/dev/null || useradd --system --user-group --home-dir "$config" --shell /usr/sbin/nologin pixelbridge
    usermod --append --groups dialout,spi,gpio,video,audio pixelbridge
    # Large files do not belong in /etc.
    if [ ! -e "$config/shows" ]; then ln -sfn "$state/shows" "$config/shows"; fi
    chown -R pixelbridge: "$config"              # the page saves here
    find "$config" -type f -exec chmod o= {} + # a patch may hold a token
}

point_at() {
    ln -sfn "$1" "$program.new"
    mv -T "$program.new" "$program"
}

switch() {
    local name
    if [ -d "$program" ] && [ ! -L "$program" ]; then # installed in place, by an early release
        previous=$(mktemp -d "$releases/early.XXXX")
        mv -T "$program" "$previous"
        point_at "$previous"
    fi
    if [ -d "$program" ]; then previous=$(readlink "$program"); fi
    if systemd_runs && systemctl is-active --quiet pixelbridge; then was_running=true; fi
    saved=$(mktemp -d)
    for name in "${!system_files[@]}"; do
        if [ -e "${system_files[$name]}" ]; then cp -p "${system_files[$name]}" "$saved/$name"; fi
    done
    stage=switched
    point_at "$new"
    ln -sfn "$program/bin/pixelbridge" "$link"
    for name in "${!system_files[@]}"; do
        if [ "$name" != pwm.conf ] || $pwm; then install -D -m 644 "$here/$name" "${system_files[$name]}"; fi
    done
}

# Both also take effect at the next boot, and a container allows neither.
apply_rules() {
    sysctl --quiet --load "$sysctls" 2>/dev/null || echo "note: the receive buffer cannot be enlarged here"
    if udevadm control --reload 2>/dev/null; then
        udevadm trigger --subsystem-match=spidev --subsystem-match=ws2812-pio-rp1 || true
    else
        echo "note: udev is not running, so devices keep their groups"
    fi
}

becomes_ready() {
    local pid
    systemctl daemon-reload
    systemctl restart pixelbridge || return 1
    pid=$(systemctl show --value -p MainPID pixelbridge)
    sleep "$settling_seconds"
    systemctl is-active --quiet pixelbridge && [ "$(systemctl show --value -p MainPID pixelbridge)" = "$pid" ]
}

go_back() {
    local name
    point_at "$previous"
    for name in "${!system_files[@]}"; do
        if [ -e "$saved/$name" ]; then cp -p "$saved/$name" "${system_files[$name]}"; else rm -f "${system_files[$name]}"; fi
    done
    if systemd_runs; then
        systemctl daemon-reload
        if $was_running; then systemctl restart pixelbridge; else systemctl stop pixelbridge; fi
    fi
}

# However the script ends, the machine is left with one whole release.
finish() {
    set +e
    if [ "$stage" = switched ] && [ -n "$previous" ]; then
        go_back
        echo "install.sh: the upgrade failed, and the previous release is back" >&2
    elif [ "$stage" = building ] && [ -d "$program" ]; then
        echo "install.sh: the upgrade failed, and the installed release is untouched" >&2
    fi
    if [ -d "$releases" ]; then
        find "$releases" -mindepth 1 -maxdepth 1 ! -path "$(readlink "$program" || echo none)" -exec rm -rf {} +
    fi
    rm -rf "$saved"
}

offer_fixes() {
    local report answer=n
    [ -e "$config/patch.yaml" ] || return 0
    report=$("$link" doctor "$config/patch.yaml") || true
    echo "$report"
    [[ $report = *"--fix\` mends"* ]] || return 0
    if ! $fix && [ -t 0 ]; then read -r -p "Make those changes now? A copy of each file is kept. [y/N] " answer || true; fi
    if $fix || [[ $answer = [yY]* ]]; then "$link" doctor "$config/patch.yaml" --fix || true; fi
}

install_all() {
    stage=building new="" previous="" saved="" was_running=false
    trap finish EXIT
    install_packages
    build_release
    install_patch
    switch
    if systemd_runs; then
        apply_rules
        systemctl enable --quiet pixelbridge
        if ! becomes_ready; then
            journalctl --no-pager --quiet --lines 15 --unit pixelbridge >&2 || true
            "$link" doctor "$config/patch.yaml" >&2 || true
            fail "the service did not become ready" 1
        fi
        echo "pixelbridge is running"
    else
        echo "systemd is not running; enable the service with: systemctl enable --now pixelbridge"
    fi
    stage=finished
    offer_fixes
    if systemd_runs; then
        if [ -e "$config/patch.yaml" ]; then echo "The page:"; else echo "To set it up, open this on a phone:"; fi
        "$link" link "$config" || true
    fi
}

uninstall() {
    if systemd_runs && [ -e "$unit" ]; then systemctl disable --quiet --now pixelbridge; fi
    rm -rf "$program" "$releases" "$state/last-good.yaml"
    rmdir "$state/shows" 2>/dev/null || true
    if rmdir "$state" 2>/dev/null || [ ! -e "$state" ]; then
        if [ -L "$config/shows" ]; then rm "$config/shows"; fi
    else
        chown -R root: "$state"
        echo "the files in $state are kept"
    fi
    rm -f "${system_files[@]}" "$link" "$unit.d"/devices.conf* /etc/sysctl.d/61-pixelbridge-buffer.conf*
    rm -f /etc/udev/rules.d/61-pixelbridge-late.rules*
    if [ -d "$unit.d" ]; then rmdir --ignore-fail-on-non-empty "$unit.d"; fi
    if [ -d "$config" ]; then chown -R root: "$config"; fi
    if id pixelbridge &>/dev/null; then userdel pixelbridge; fi
    if systemd_runs; then systemctl daemon-reload; fi
    echo "removed; $config and the boot settings are kept"
}

pwm=false sound=false patch="" fix=false removing=false
if [ -e "$drop_in" ]; then pwm=true; fi
while [ $# -gt 0 ]; do
    case $1 in
        --pwm) pwm=true ;;
        --sound) sound=true ;;
        --patch) patch=${2:-}; [ -f "$patch" ] || fail "--patch needs a file"; shift ;;
        --fix) fix=true ;;
        --uninstall) removing=true ;;
        -h | --help) usage; exit 0 ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done
[ "$(id -u)" = 0 ] || fail "run it with sudo"
umask 022
exec 9</opt
flock --nonblock 9 || fail "another install.sh is running" 1

if $removing; then uninstall; else install_all; fi
