#!/bin/sh
# shellcheck source-path=SCRIPTDIR
# Installs or upgrades the gateway from the kit that this file lies in. It needs no network, and keeps the site file,
# the secrets and the store, so it is safe to run again. Unless the gateway comes up, it puts everything back.
#
#   sudo ./install.sh [--site FILE] [--model FILE] [--secret FILE]...
#   ./install.sh --root FOLDER      lays the files out under FOLDER and starts nothing, for building an image
set -eu
kit=$(cd "$(dirname "$0")" && pwd)
. "$kit/setup/change.sh"
. "$kit/setup/broker.sh"
. "$kit/setup/gateway.sh"

usage='the options are --site FILE, --model FILE, --secret FILE and --root FOLDER'
root='' site='' model='' secrets=''
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) echo "$usage"; exit ;;
        --root | --site | --model | --secret) [ -n "${2:-}" ] || fail "$1 needs a value; $usage" ;;
        *) fail "unknown option $1; $usage" ;;
    esac
    [ "$1" = --root ] || { [ -f "$2" ] && [ -r "$2" ]; } || fail "$2: not a file that can be read; check its name"
    case $1 in
        --root) mkdir -p "$2"; root=$(cd "$2" && pwd) ;;
        --site) site=$2 ;;
        --model) model=$2 ;;
        --secret) secrets=$secrets$2$newline ;;
    esac
    shift 2
done

(cd "$kit" && sha256sum --quiet --check SHA256SUMS) || fail "the kit is damaged; copy it again"
here=$("$python" -P -c 'import platform, sys; print(platform.machine(), "%d.%d" % sys.version_info[:2])') ||
    fail "$python does not run; install python3"
target=$(cat "$kit/TARGET")
[ "$target" = any ] || [ "$target" = "$here" ] || fail "this kit is for Python on $target, and this is $here; build one that matches"

begin
release=$(sha256sum < "$kit/SHA256SUMS" | cut -c1-12)
unpack "$release"
[ -n "$site" ] || [ ! -e "$etc/site.toml" ] || site=$etc/site.toml
[ -z "$site" ] || run_release "$release" check "$site" ${model:+--model "$model"} || fail "mend that, and run this again"

place_site "$site" "$model"
while IFS= read -r secret; do
    [ -z "$secret" ] || place 600 "$secret" "$etc/secrets/$(basename "$secret")"
done <<END
$secrets
END
place_broker
switch_to "$release"
place_service
if live; then
    start_broker
    start_gateway
fi
commit

echo "installed release $release"
if [ -z "$site" ]; then
    echo "there is no site file yet: start from one in $kit/sites, then run: sudo $kit/install.sh --site FILE"
elif live; then
    # A sign that is not wired yet is no reason to undo an install.
    "$launcher" doctor || echo "the gateway is running; mend what is broken above, then run: sudo ttp-edge doctor"
fi
