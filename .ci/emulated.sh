# What .ci/arm and .ci/arm32 share. Their one optional argument is a folder that `python -m tests.roads` has filled.
road=${1:+$(realpath -e "$1")}
cd "$(dirname "$0")/.." || exit
[ -x .venv/bin/ttp-edge ] || { echo "error: this needs the project's .venv; run make test first" >&2; exit 2; }
export ORT_DISABLE_TELEMETRY=1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
sysroot=$work/sysroot
gateway=$work/root/usr/local/bin/ttp-edge

if [ -z "$road" ]; then
    road=$work
    .venv/bin/python -m tests.roads "$road"
fi

# unpack_debian SUITE ARCH PACKAGE...
unpack_debian() {
    .venv/bin/python firmware_cfg/sysroot.py "$sysroot" "$@"
    [ -e "$sysroot/lib" ] || ln -s usr/lib "$sysroot/lib"
}

# emulate PART FEATURES ARCHITECTURE QEMU [OPTION...] writes $work/python, which runs the sysroot's.
emulate() {
    # Shown the host's x86 cpuinfo, onnxruntime crashes at import.
    mkdir "$sysroot/proc"
    printf '%s\t: %s\n' processor 0 Features "$2" 'CPU implementer' 0x41 'CPU architecture' "$3" 'CPU variant' 0x0 \
        'CPU part' "$1" 'CPU revision' 4 > "$sysroot/proc/cpuinfo"
    echo >> "$sysroot/proc/cpuinfo"
    printf '#!/bin/sh\nPYTHONHOME=%s exec %s "$@"\n' "$sysroot/usr" "${*:4} -L $sysroot $sysroot/usr/bin/python3" > "$work/python"
    chmod +x "$work/python"
}

# Debian's onnxruntime prints hundreds of harmless lines at each start, so a command speaks only if it fails.
quietly() { "$@" 2> "$work/errors" || { grep -vE '^(Schema error|$)' "$work/errors" >&2; exit 1; }; }
# With no network, as in a cabinet.
offline=(unshare --net)
((EUID == 0)) || offline+=(--map-root-user)
install_kit() {
    PYTHON=$work/python quietly "${offline[@]}" "$work"/ttp-edge-kit-*/install.sh --root "$work/root" "$@" > /dev/null
}
contents() { (cd "$work/root" && find etc usr -type f -exec sha256sum {} + | sort && ls opt/ttp-edge); }

# install_twice KIT_OPTION...
install_twice() {
    make --silent kit ARGS="$* --output $work"
    tar -xf "$work"/ttp-edge-kit-*.tar -C "$work"
    install_kit --site "$road/site.toml" --model "$road/model.ttp"
    first=$(contents)
    install_kit
    [ "$first" = "$(contents)" ] || { echo "a second install changed something" >&2; exit 1; }
}

# compare_replays TITLE
compare_replays() {
    for bundle in model lstm; do
        arguments=(replay "$work/root/etc/ttp-edge/site.toml" "$road/later.csv" --model "$road/$bundle.ttp")
        quietly "$gateway" "${arguments[@]}" > "$work/arm.csv"
        .venv/bin/ttp-edge "${arguments[@]}" > "$work/host.csv"
        .venv/bin/python .ci/same_replay.py "$work/host.csv" "$work/arm.csv" "$1, $bundle.ttp"
    done
}
