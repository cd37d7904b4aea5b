#!/bin/sh
# Installs rtclassify as a service that starts at boot. Run it again to upgrade: settings, keys and data are
# kept. Run it again with a model to change only that, with no internet and no restart.
# The tests set DESTDIR, which goes in front of every path.
set -eu
umask 022

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
program=$root/opt/rtclassify
settings=$root/etc/rtclassify
admin=$root/usr/local/sbin/rtclassify-admin

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

usage() {
    fail "Usage: sudo $0 station MODEL.json" \
        "       sudo $0 bridge tcp://STATION:5557 station.key"
}

check_arguments() {
    case "${1:-}:$#" in
    station:1) [ -f "$settings/model.json" ] || usage ;;
    station:2) [ -f "$2" ] || fail "There is no model at $2. Make one with: rtclassify fit" ;;
    bridge:1) [ -f "$settings/bridge.env" ] || usage ;;
    bridge:3)
        printf '%s' "$2" | grep -Eqx 'tcp://[][A-Za-z0-9.:_-]+:[0-9]{1,5}' ||
            fail "$2 is not a station's address. Write it like tcp://10.0.0.2:5557"
        if ! grep -qs public-key "$3" || grep -q secret-key "$3"; then
            fail "$3 is not a public key. Copy /etc/rtclassify/station.key from the station."
        fi
        ;;
    *) usage ;;
    esac
}

check_system() {
    [ "$(id -u)" = 0 ] || fail "This needs root. Run it with sudo."
    command -v systemctl >/dev/null || fail "This needs systemd, as Raspberry Pi OS has."
    python3 -c 'import sys; sys.exit(sys.maxsize < 2**32 or sys.version_info < (3, 11))' ||
        fail "This needs 64-bit Python 3.11 or later. Install Raspberry Pi OS (64-bit), Bookworm or later."
}

install_program() {
    [ -x "$program/bin/pip" ] || python3 -m venv "$program" ||
        fail "Python could not make its environment. Run: sudo apt install python3-venv"
    "$program/bin/pip" install --quiet "$(dirname "$here")[mqtt]" ||
        fail "The installation failed. It needs the internet, and the right date."
    mkdir -p "$root/usr/local/bin"
    ln -sf "$program/bin/rtclassify" "$root/usr/local/bin/rtclassify"
    install -D -m 755 "$here/rtclassify-admin" "$admin"
}

add_user() {
    id rtclassify >/dev/null 2>&1 ||
        useradd --system --user-group --groups dialout --home-dir /nonexistent --shell /usr/sbin/nologin rtclassify
    # So that the person who logs in can read the data.
    [ "${SUDO_USER:-root}" = root ] || usermod --append --groups rtclassify "$SUDO_USER"
    install -d -m 750 "$settings"
    chown root:rtclassify "$settings"
}

# Settings may hold passwords, so only root and the service's group read them.
protect() {
    chown root:rtclassify "$@"
    chmod 640 "$@"
}

make_keys() {
    [ -f "$settings/$1.key_secret" ] || "$program/bin/rtclassify" keys "$settings/$1" >/dev/null
    protect "$settings/$1.key_secret"
}

# Checking also compiles the kernels, which the station would otherwise wait for.
install_model() {
    install -m 644 "$1" "$settings/new-model.json"
    if ! "$admin" run new-model.json --config station.toml --check; then
        rm "$settings/new-model.json"
        fail "The model was not installed."
    fi
    sync # so that a power cut leaves one model or the other, whole
    mv "$settings/new-model.json" "$settings/model.json"
}

has_station() {
    [ -x "$program/bin/rtclassify" ] && [ -f "$root/etc/systemd/system/rtclassify.service" ]
}

change_model() {
    install_model "$1"
    sync
    if systemctl reload rtclassify; then
        echo "The station is changing to the new model as it runs. Its log: journalctl -u rtclassify -n 10"
    else
        echo "The model is in place, but the station is not running: sudo systemctl start rtclassify"
    fi
    echo "The program is unchanged. To upgrade that: sudo $0 station"
}

set_up_station() {
    install -d -m 750 "$root/var/lib/rtclassify" "$root/var/cache/rtclassify"
    chown rtclassify:rtclassify "$root/var/lib/rtclassify" "$root/var/cache/rtclassify" ||
        fail "The data's disk must keep files' owners, as ext4 does. FAT, exFAT and NTFS do not."
    mkdir -p "$settings/allowed"
    make_keys station
    [ -f "$settings/station.toml" ] || cp "$here/station.toml" "$settings/"
    protect "$settings/station.toml"
    if [ $# = 1 ]; then
        install_model "$1"
    else
        "$admin" run --config station.toml --check || fail "Mend $settings/station.toml and run this again."
    fi
}

set_up_bridge() {
    make_keys bridge
    if [ $# = 2 ]; then
        install -m 644 "$2" "$settings/upstream.key"
        options=$(grep -s '^OPTIONS=' "$settings/bridge.env" || echo 'OPTIONS="--serial /dev/serial/by-id/*"')
        printf '%s\n' "# After editing: sudo systemctl restart rtclassify-bridge" "STATION=$1" "$options" \
            >"$settings/bridge.env"
    fi
    echo "Copy $settings/bridge.key to /etc/rtclassify/allowed/ on the station, under a name of its own."
}

start_service() {
    install -D -m 644 "$here/$1.service" "$root/etc/systemd/system/$1.service"
    sync # the power may go at any time
    systemctl daemon-reload
    systemctl enable "$1"
    systemctl restart "$1" || fail "It did not start. See why with: journalctl -u $1 -n 30"
    echo "$1 is running, and will start at boot. Its log: journalctl -u $1 -f"
}

check_system
check_arguments "$@"
role=$1
shift
if [ "$role:$#" = station:1 ] && has_station; then
    change_model "$1"
    exit
fi
install_program
add_user
if [ "$role" = station ]; then
    set_up_station "$@"
    start_service rtclassify
else
    set_up_bridge "$@"
    start_service rtclassify-bridge
fi
