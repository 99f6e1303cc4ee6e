# shellcheck shell=sh disable=SC2154
# The gateway's own broker: its settings, its ACL and its logins.

# The path of a broker's file as the kit before shipped it.
shipped_before() { if [ -e "$etc/shipped/$1" ]; then echo "$etc/shipped/$1"; else echo "$kit/setup/first/$1"; fi; }

# merge SHIPPED TO MODE OWNER [SITE_NAME]. Brings in what changed since the kit before, and keeps the site's edits.
merge() {
    old=$(shipped_before "$1")
    if [ ! -e "$2" ] || cmp -s "$2" "$old"; then
        cp "$kit/mosquitto/$1" "$scratch/merged"
    else
        awk -v name="${5:-}" -f "$kit/setup/merge.awk" part=old "$old" part=new "$kit/mosquitto/$1" part=site "$2" \
            > "$scratch/merged"
    fi
    place "$3" "$scratch/merged" "$2" "$4"
}

place_broker() {
    if ! command -v mosquitto_passwd > /dev/null; then
        echo "mosquitto is not installed, so no broker was set up; name one under [mqtt] in the site file"
        return
    fi
    merge gateway.conf "$broker/conf.d/ttp-edge.conf" 644 ''
    # mosquitto warns of an ACL or a password file that anyone else owns or can read.
    merge gateway.acl "$broker/ttp-edge.acl" 600 mosquitto
    merge_bridges
    for file in gateway.conf gateway.acl bridge.conf; do place 644 "$kit/mosquitto/$file" "$etc/shipped/$file"; done
    place_logins
    place 644 "$kit/systemd/mosquitto.conf" "$broker_unit"
}

# A bridge of ours is one that sends the status out, whatever the site has named its file.
merge_bridges() {
    for file in "$broker/mosquitto.conf" "$broker"/conf.d/*.conf; do
        [ -f "$file" ] || continue
        name=$(sed -nE 's#^\s*topic\s+ttp/([^/]+)/status\s+(out|both).*#\1#p' "$file" | head -n 1)
        [ -n "$name" ] || continue
        if [ "$(grep -cE '^\s*connection\s' "$file")" = 1 ]; then
            merge bridge.conf "$file" "$(stat -c %a "$file")" "$(stat -c %U "$file")" "$name"
        elif ! cmp -s "$(shipped_before bridge.conf)" "$kit/mosquitto/bridge.conf"; then
            echo "warning: $file has several connections, so it is left as it is;" \
                "give it the new lines of /etc/ttp-edge/shipped/bridge.conf" >&2
        fi
    done
}

place_logins() {
    if [ -e "$broker/ttp-edge.passwords" ]; then
        cp "$broker/ttp-edge.passwords" "$scratch/passwords"
    else
        install -d -m 700 "$etc/logins"
        install -m 600 /dev/null "$scratch/passwords"
        for user in gateway detector sign centre; do
            if [ ! -s "$etc/logins/$user" ]; then
                od -An -N18 -tx1 /dev/urandom | tr -d ' \n' > "$scratch/login"
                place 600 "$scratch/login" "$etc/logins/$user"
            fi
            printf '%s:%s\n' "$user" "$(cat "$etc/logins/$user")" >> "$scratch/passwords"
        done
        mosquitto_passwd -U "$scratch/passwords"
        echo "the broker's passwords, one file for each user, are in /etc/ttp-edge/logins"
    fi
    place 600 "$scratch/passwords" "$broker/ttp-edge.passwords" mosquitto
    if [ ! -e "$etc/secrets/mqtt-password" ] && [ -e "$etc/logins/gateway" ]; then
        place 600 "$etc/logins/gateway" "$etc/secrets/mqtt-password"
    fi
}

start_broker() {
    systemctl daemon-reload
    if systemctl is-active --quiet mosquitto.service; then
        # A restart drops every detector, so it needs a cause.
        grep -qF "$broker/" "$scratch/changed" || return 0
    elif ! systemctl is-enabled --quiet mosquitto.service 2> /dev/null; then
        return 0
    fi
    since=$(date +%s) log=/var/log/mosquitto/mosquitto.log
    logged=$(stat -c %s "$log" 2> /dev/null || echo 0)
    systemctl reset-failed mosquitto.service 2> /dev/null || true
    restart mosquitto && systemctl is-active --quiet mosquitto.service && return
    {
        journalctl --quiet --no-pager -o cat -u mosquitto.service --since "@$since"
        tail -c "+$((logged + 1))" "$log" 2> /dev/null
    } | grep -i error | sort -u >&2 || true
    rivals=$(grep -HnE '^\s*(listener\s+1883|port|password_file|acl_file)\b' "$broker/mosquitto.conf" "$broker"/conf.d/*.conf |
        grep -vF "$broker/conf.d/ttp-edge.conf:" || true)
    [ -z "$rivals" ] || fail "mosquitto did not start. The gateway brings its own listener and logins, so take out:$newline$rivals"
    fail "mosquitto did not start; mend $broker/conf.d, or stop what else has port 1883"
}
