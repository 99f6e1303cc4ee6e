#!/bin/sh
# Installs or upgrades the gateway from the kit that this file lies in. It needs no network, and keeps
# the site file, the secrets and the store, so it is safe to run again.
#
#   sudo ./install.sh [--site FILE] [--model FILE]
#   ./install.sh --root FOLDER      lays the files out under FOLDER and starts nothing, for building an image
set -eu

fail() { echo "error: $*" >&2; exit 2; }

kit=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}
root='' site='' model=''
while [ $# -gt 0 ]; do
    [ $# -gt 1 ] || fail "$1 needs a value; the options are --site FILE, --model FILE and --root FOLDER"
    case $1 in
        --root) mkdir -p "$2"; root=$(cd "$2" && pwd) ;;
        --site) site=$2 ;;
        --model) model=$2 ;;
        *) fail "unknown option $1; the options are --site FILE, --model FILE and --root FOLDER" ;;
    esac
    shift 2
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this changes /etc and /opt; run it with sudo"
(cd "$kit" && sha256sum --quiet --check SHA256SUMS) || fail "the kit is damaged; copy it again"
here=$("$python" -c 'import platform, sys; print(platform.machine(), "%d.%d" % sys.version_info[:2])')
target=$(cat "$kit/TARGET")
[ "$target" = any ] || [ "$target" = "$here" ] || fail "this kit is for Python on $target, and this is $here; build one that matches"

# Each release has its own folder, and one rename makes it current, so a power cut leaves a whole one.
home=$root/opt/ttp-edge
release=$(sha256sum < "$kit/SHA256SUMS" | cut -c1-12)
if [ ! -d "$home/$release" ]; then
    rm -rf "$home/unpacking"
    mkdir -p "$home/unpacking"
    "$python" -c 'import sys, zipfile
for wheel in sys.argv[2:]: zipfile.ZipFile(wheel).extractall(sys.argv[1])' "$home/unpacking" "$kit"/wheels/*.whl
    sync
    mv "$home/unpacking" "$home/$release"
fi
# Importing proves the release on this CPU, and compiles it: the service cannot write there.
PYTHONPATH=$home/$release "$python" -c 'import ttp_edge.cli.run, ttp_edge.store.recorder, ttp_edge.signs.ntcip.driver, ttp_edge.monitoring.page.server, ttp_edge.updates.orders'

etc=$root/etc/ttp-edge
if [ -n "$site" ] || [ -e "$etc/site.toml" ]; then
    PYTHONPATH=$home/$release "$python" -m ttp_edge check "${site:-$etc/site.toml}" ${model:+--model "$model"} ||
        fail "nothing was switched; mend that, and run this again"
fi
before=$(readlink "$home/current" || true)
ln -sfn "$release" "$home/next"
mv -T "$home/next" "$home/current"
if [ "$before" != "$release" ]; then
    find "$home" -mindepth 1 -maxdepth 1 -type d ! -name "$release" ! -name "${before:-none}" -exec rm -rf {} +
fi

install -d "$root/usr/local/bin" "$etc"
install -d -m 700 "$etc/secrets"
# The path is relative to the launcher, so that it also works under --root.
printf '#!/bin/sh\nPYTHONPATH=$(dirname "$0")/../../../opt/ttp-edge/current exec %s -P -m ttp_edge "$@"\n' "$python" \
    > "$root/usr/local/bin/ttp-edge"
chmod 755 "$root/usr/local/bin/ttp-edge"
install -D -m 644 "$kit/systemd/ttp-edge.service" "$root/etc/systemd/system/ttp-edge.service"
install -D -m 644 "$kit/journald.conf" "$root/etc/systemd/journald.conf.d/ttp-edge.conf"
[ -z "$site" ] || cmp -s "$site" "$etc/site.toml" || install -b -m 644 "$site" "$etc/site.toml"
if [ -n "$model" ]; then
    cmp -s "$model" "$etc/model.ttp" || install -b -m 644 "$model" "$etc/model.ttp"
    grep -qs -- --model "$etc/options" || echo 'TTP_OPTIONS=--model /etc/ttp-edge/model.ttp' >> "$etc/options"
fi

broker=$root/etc/mosquitto
if command -v mosquitto_passwd > /dev/null; then
    [ -e "$broker/conf.d/ttp-edge.conf" ] || install -D -m 644 "$kit/mosquitto/gateway.conf" "$broker/conf.d/ttp-edge.conf"
    [ -e "$broker/ttp-edge.acl" ] || install -m 644 "$kit/mosquitto/gateway.acl" "$broker/ttp-edge.acl"
    if [ ! -e "$broker/ttp-edge.passwords" ]; then
        install -d -m 700 "$etc/logins"
        install -m 640 /dev/null "$broker/passwords.new"
        for user in gateway detector sign centre; do
            (umask 077; od -An -N18 -tx1 /dev/urandom | tr -d ' \n' > "$etc/logins/$user")
            { printf '%s:' "$user"; cat "$etc/logins/$user"; echo; } >> "$broker/passwords.new"
        done
        install -m 600 "$etc/logins/gateway" "$etc/secrets/mqtt-password"
        mosquitto_passwd -U "$broker/passwords.new"
        [ -n "$root" ] || chgrp mosquitto "$broker/passwords.new"
        mv "$broker/passwords.new" "$broker/ttp-edge.passwords"
        echo "made broker passwords, one file for each user, in /etc/ttp-edge/logins"
    fi
else
    echo "mosquitto is not installed, so no broker was set up; name one under [mqtt] in the site file"
fi
sync

if [ -z "$root" ]; then
    id ttp-edge > /dev/null 2>&1 || useradd --system --user-group --no-create-home --shell /usr/sbin/nologin ttp-edge
    systemctl daemon-reload
    systemctl restart systemd-journald
    systemctl try-restart mosquitto.service 2> /dev/null || true
    systemctl enable --quiet ttp-edge.service
    [ ! -e "$etc/site.toml" ] || systemctl restart ttp-edge.service
fi
echo "installed release $release"
[ -e "$etc/site.toml" ] || echo "there is no site file yet: start from one in $kit/sites, then run this again with --site"
