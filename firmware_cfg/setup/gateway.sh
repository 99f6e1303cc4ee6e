# shellcheck shell=sh disable=SC2034,SC2154
# The gateway's releases, its files and its service. Each release has a folder, and one rename makes it current.

LOGIN_WAIT_S=30

run_release() {
    folder=$home/$1
    shift
    # The secrets are named as systemd would name them, which every release understands.
    CREDENTIALS_DIRECTORY=$etc/secrets PYTHONPATH=$folder "$python" -P -m ttp_edge "$@"
}

unpack() {
    [ -d "$home/$1" ] || unpacked=$1
    # Only the listed wheels: a kit unpacked over an older one lies among that one's. Only what differs is written,
    # which also mends a release that is damaged or was cut short.
    "$python" -P - "$kit" "$home/$1" <<'END' || fail "the release could not be unpacked; check the space left in $home"
import sys, zipfile, zlib
from pathlib import Path

kit, folder = map(Path, sys.argv[1:])
for name in (line.split(maxsplit=1)[1] for line in (kit / "SHA256SUMS").read_text().splitlines()):
    if name.endswith(".whl"):
        with zipfile.ZipFile(kit / name) as wheel:
            for member in wheel.infolist():
                path = folder / member.filename
                if not member.is_dir() and not (path.is_file() and zlib.crc32(path.read_bytes()) == member.CRC):
                    path.unlink(missing_ok=True)
                    wheel.extract(member, folder)
END
    install -m 644 "$kit/systemd/ttp-edge.service" "$home/$1/"
    # Importing proves the release on this CPU, and compiles it: the service cannot write there.
    PYTHONPATH=$home/$1 "$python" -P - <<'END' || fail "this release does not run on this machine, as it says above"
import importlib, pkgutil, ttp_edge

for module in pkgutil.walk_packages(ttp_edge.__path__, "ttp_edge."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
END
    # Every release, since one may have been installed under a strict umask.
    find "$home" -path "$scratch" -prune -o \( -type d ! -perm -055 -o -type f ! -perm -044 \) -exec chmod go+rX {} +
    sync -f "$home"
}

switch_to() {
    before=$(readlink "$home/current" || true)
    if [ -n "$before" ] && [ "$before" != "$1" ] && [ -d "$home/$before" ]; then
        # A release goes back with the unit that it ran under.
        [ ! -e "$units/ttp-edge.service" ] || install -m 644 "$units/ttp-edge.service" "$home/$before/"
        place_link "$before" "$home/previous"
    fi
    place_link "$1" "$home/current"
    place 644 "$home/$1/ttp-edge.service" "$units/ttp-edge.service"
}

# The file that is replaced stays beside the new one, with ~ after its name.
place_keeping() {
    [ ! -e "$2" ] || cmp -s "$1" "$2" || place 644 "$2" "$2~"
    place 644 "$1" "$2"
}

place_site() {
    install -d "$etc"
    install -d -m 700 "$etc/secrets"
    [ -z "$1" ] || place_keeping "$1" "$etc/site.toml"
    [ -n "$2" ] || return 0
    place_keeping "$2" "$etc/model.ttp"
    grep -qs '^TTP_OPTIONS=.*--model' "$etc/options" && return
    # Into the site's own line, because a second line would replace it.
    {
        [ ! -e "$etc/options" ] || awk 1 "$etc/options"
        grep -qs '^TTP_OPTIONS=' "$etc/options" || echo TTP_OPTIONS=
    } | sed -E "s|^TTP_OPTIONS=[\"']?|&--model /etc/ttp-edge/model.ttp |; s/ $//" > "$scratch/options"
    place 644 "$scratch/options" "$etc/options"
}

place_service() {
    # The path is relative to the launcher, so that it also works under --root.
    cat > "$scratch/launcher" <<END
#!/bin/sh
PYTHONPATH=\$(dirname "\$0")/../../../opt/ttp-edge/current exec $python -P -m ttp_edge "\$@"
END
    place 755 "$scratch/launcher" "$launcher"
    for file in change.sh gateway.sh; do place 644 "$kit/setup/$file" "$tools/$file"; done
    for file in go-back uninstall; do place 755 "$kit/setup/$file" "$tools/$file"; done
    place_link ../lib/ttp-edge/go-back "$go_back"
    place 644 "$kit/journald.conf" "$journal_limits"
    place_link /etc/systemd/system/ttp-edge.service "$enabled"
    if [ "$(id -u)" = 0 ] && [ -e "$root/etc/passwd" ] && ! grep -q '^ttp-edge:' "$root/etc/passwd"; then
        useradd ${root:+--prefix "$root"} --system --user-group --no-create-home --shell /usr/sbin/nologin ttp-edge
    fi
    # systemd would make it, but not on a root that is read-only from its first boot.
    install -d -m 750 "$state"
    give ttp-edge "$state"
    if live && changed "$journal_limits"; then systemctl restart systemd-journald.service; fi
}

start_gateway() {
    systemctl daemon-reload
    [ -e "$etc/site.toml" ] || return 0
    since=$(date +%s)
    restart ttp-edge || gateway_failed "the gateway did not start"
    invocation=$(systemctl show --value -p InvocationID ttp-edge.service)
    see_login
    [ "$(systemctl is-active ttp-edge.service) $(systemctl show --value -p InvocationID ttp-edge.service)" = "active $invocation" ] ||
        gateway_failed "the gateway started, and stopped again"
}

gateway_failed() {
    journalctl --quiet --no-pager -o cat -u ttp-edge.service --since "@$since" -n 12 >&2
    fail "$1"
}

# The status topic as the site file's own login reads it. Exits 2 if that login fails.
read_status() (
    TTP_BROKER=$(sed -nE "s/^TTP_OPTIONS=.*--broker[ =]+([^ \"']+).*/\1/p" "$etc/options" 2> /dev/null | tail -n 1)
    export TTP_BROKER
    unset TTP_USERNAME TTP_PASSWORD_FILE TTP_CA_FILE TTP_CERT_FILE TTP_KEY_FILE
    run_release current status "$etc/site.toml" --json 2>&1
)

is_ours() { printf '%s\n' "$1" | grep -qE 'broker (127\.[0-9.]+|localhost|\[?::1\]?):'; }

see_login() {
    deadline=$(($(date +%s) + LOGIN_WAIT_S))
    while :; do
        joined=$(journalctl --quiet -o cat "_SYSTEMD_INVOCATION_ID=$invocation" | grep 'connected to broker' || true)
        status=$(read_status) || [ $? = 1 ] || case $status in
            *"no connection"*)
                is_ours "$status" && fail "the gateway has no broker: ${status#error: }"
                echo "warning: the login is untried, since the broker is out of reach: ${status#error: }" >&2
                return 0 ;;
            *) fail "the site file cannot log in: ${status#error: }${newline}For the gateway's own broker, [mqtt]" \
                'needs username = "gateway" and password_file = "mqtt-password"' ;;
        esac
        if [ -n "$joined" ]; then
            # Someone else's broker need not let a gateway read its own status.
            is_ours "$joined" || return 0
            case $status in *'"state": "online"'*) return 0 ;; esac
        fi
        [ "$(date +%s)" -lt "$deadline" ] ||
            gateway_failed "the gateway did not report in $LOGIN_WAIT_S s; check [mqtt] and the broker's ACL"
        sleep 1
    done
}
