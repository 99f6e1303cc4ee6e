# shellcheck shell=sh disable=SC2034,SC2154
# A change to the machine that happens whole or not at all: `begin`, any number of `place`, then `commit`.
# Leaving before `commit`, for whatever cause, puts back each file and restarts what was restarted.

umask 022
PATH=$PATH:/usr/sbin:/sbin
python=${PYTHON:-/usr/bin/python3}
newline='
'

fail() { echo "error: $*" >&2; exit 2; }

# False while an image is built, under --root or in a chroot.
live() { [ -z "$root" ] && [ -d /run/systemd/system ]; }

begin() {
    [ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this changes /etc and /opt; run it with sudo"
    home=$root/opt/ttp-edge etc=$root/etc/ttp-edge broker=$root/etc/mosquitto state=$root/var/lib/ttp-edge
    launcher=$root/usr/local/bin/ttp-edge tools=$root/usr/local/lib/ttp-edge units=$root/etc/systemd/system
    go_back=$root/usr/local/sbin/ttp-edge-go-back journal_limits=$root/etc/systemd/journald.conf.d/ttp-edge.conf
    broker_unit=$units/mosquitto.service.d/10-ttp-edge.conf enabled=$units/multi-user.target.wants/ttp-edge.service
    { install -d "$home" && [ -w "$home" ]; } || fail "$home cannot be written; if the root is read-only: mount -o remount,rw /"
    exec 9< "$home"
    flock -n 9 || fail "another install is running; wait for it to end"
    scratch=$home/scratch restarted='' committed=''
    rm -rf "$scratch"
    mkdir -m 700 "$scratch"
    : > "$scratch/changed"
    trap finish EXIT
    trap 'exit 2' HUP INT PIPE TERM
}

changed() { grep -qxF "$1" "$scratch/changed"; }

remember() {
    changed "$1" && return
    if [ -e "$1" ] || [ -L "$1" ]; then cp -a "$1" "$scratch/$(($(wc -l < "$scratch/changed") + 1))"; fi
    printf '%s\n' "$1" >> "$scratch/changed"
}

# place MODE FROM TO [OWNER]. By one rename, so that a power cut leaves the old file or the new.
place() {
    if cmp -s "$2" "$3"; then
        chmod "$1" "$3"
        give "${4:-}" "$3"
        return
    fi
    remember "$3"
    install -D -m "$1" "$2" "$3.new"
    give "${4:-}" "$3.new"
    sync "$3.new"
    mv -T "$3.new" "$3"
}

place_link() {
    [ "$(readlink "$2")" != "$1" ] || return 0
    remember "$2"
    mkdir -p "$(dirname "$2")"
    ln -sfn "$1" "$2.new"
    mv -T "$2.new" "$2"
}

# By number, because an image's users are not this machine's.
give() {
    [ -n "$1" ] && [ "$(id -u)" = 0 ] || return 0
    ids=$(grep -s "^$1:" "$root/etc/passwd" | cut -d: -f3,4)
    [ -z "$ids" ] || chown "$ids" "$2"
}

restart() {
    restarted="$restarted $1"
    systemctl restart "$1.service" 2> /dev/null
}

commit() {
    sync -f "$home"
    committed=yes
}

undo() {
    case $restarted in *ttp-edge*) systemctl stop ttp-edge.service ;; esac
    number=0
    while IFS= read -r path; do
        number=$((number + 1))
        rm -f "$path.new"
        if [ -e "$scratch/$number" ] || [ -L "$scratch/$number" ]; then
            cp -a "$scratch/$number" "$path.new" && mv -T "$path.new" "$path"
        else
            rm -f "$path"
        fi
    done < "$scratch/changed"
    sync -f "$home"
    live || return 0
    systemctl daemon-reload
    for service in $restarted; do
        [ "$service" != ttp-edge ] || { [ -e "$etc/site.toml" ] && [ -e "$home/current" ]; } || continue
        systemctl reset-failed "$service.service" 2> /dev/null
        systemctl restart "$service.service" || echo "$service does not start with its old settings either" >&2
    done
}

finish() {
    code=$?
    set +e
    trap '' HUP INT PIPE TERM
    if [ -z "$committed" ]; then
        if [ -s "$scratch/changed" ]; then
            undo
            echo "switched back: every file is as it was before" >&2
        else
            echo "nothing was switched" >&2
        fi
    fi
    # A release that the first kit's installer left has no link to it, and a failure must not cost that one.
    [ -z "$committed" ] && only=${unpacked:-none} || only='*'
    find "$home" -mindepth 1 -maxdepth 1 -type d -name "$only" \
        ! -name "$(readlink "$home/current")" ! -name "$(readlink "$home/previous")" -exec rm -rf {} +
    rm -rf "$scratch"
    exit "$code"
}
