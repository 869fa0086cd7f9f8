#!/bin/sh
set -eu

usage() {
    cat <<'END'
Install starwatch as a service, or upgrade it. An existing config is kept.

usage: sudo systemd/install.sh [--program PATH | --remove]

  --program PATH  use this starwatch, instead of installing one in /opt/starwatch
  --remove        remove the service and /opt/starwatch; keep the config, the state and the user

PYTHON names the interpreter (python3). With DESTDIR, the files go under that folder and the running
system is left alone.
END
}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
home=$root/opt/starwatch
config=$root/etc/starwatch/starwatch.toml
unit=$root/etc/systemd/system/starwatch.service
users=$root/etc/sysusers.d/starwatch.conf
rule=$root/etc/udev/rules.d/77-starwatch.rules
umask 022 # the service's user must be able to read the program

live() {
    [ -n "$root" ] || "$@"
}

link_program() {
    [ -f "$1" ] && [ -x "$1" ] || fail "$1 is not a program. Give the path of starwatch."
    program=$(realpath "$1")
    [ "$program" != "$home/bin/starwatch" ] || return 0
    mkdir -p "$home/bin"
    ln -sf "$program" "$home/bin/starwatch"
}

install_program() {
    python=${PYTHON:-python3}
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "starwatch needs Python 3.11 or later. Name one with PYTHON=."
    "$python" -m venv "$home" || fail "cannot make an environment. On Debian: apt-get install python3-venv"
    [ ! -L "$home/bin/starwatch" ] || rm "$home/bin/starwatch"
    "$home/bin/python" -m pip install --quiet --disable-pip-version-check "$here/.."
}

install_service() {
    for path in "$(realpath "$home/bin/starwatch")" "$(realpath -q "$home/bin/python" || true)"; do
        case $path in /home/* | /root/*)
            echo "install.sh: warning: the service cannot read $path, since it is in a home folder." >&2 ;;
        esac
    done
    install -D -m 644 "$here/starwatch.service" "$unit"
    install -D -m 644 "$here/starwatch.sysusers" "$users"
    install -D -m 644 "$here/77-starwatch.rules" "$rule"
    [ -e "$config" ] || install -D -m 644 "$here/../config/starwatch.toml" "$config"
    mkdir -p "$root/usr/local/bin"
    [ -e "$root/usr/local/bin/starwatch" ] || ln -sf /opt/starwatch/bin/starwatch "$root/usr/local/bin"
    systemd-sysusers ${root:+"--root=$root"}
    live udevadm control --reload || echo "install.sh: warning: the udev rule applies after a reboot." >&2
    live systemctl daemon-reload
    live systemctl try-restart starwatch
    cat <<END
Installed. Put your sources in $config, then run:
  starwatch check $config
  sudo systemctl enable --now starwatch
END
}

remove_service() {
    [ ! -e "$unit" ] || live systemctl disable --now starwatch
    if [ "$(readlink "$root/usr/local/bin/starwatch")" = /opt/starwatch/bin/starwatch ]; then
        rm "$root/usr/local/bin/starwatch"
    fi
    rm -rf "$unit" "$users" "$rule" "$home"
    live systemctl daemon-reload
    echo "Removed. $root/etc/starwatch, $root/var/lib/starwatch and the user starwatch are kept."
}

case $#:${1:-} in
1:-h | 1:--help) usage && exit ;;
0: | 2:--program | 1:--remove) ;;
*) usage >&2 && exit 2 ;;
esac
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root. Run it with sudo."

case ${1:-} in
--remove) remove_service; exit ;;
--program) link_program "$2" ;;
*) install_program ;;
esac
install_service
