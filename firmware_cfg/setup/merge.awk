# Prints a site's mosquitto file with the changes from the old shipped file to the new one. Where the site has edited
# or deleted a line, the site wins. A grant is never taken out of an ACL, since the release before may need it.
#
#   awk -v name=SITE_NAME -f merge.awk part=old OLD part=new NEW part=site SITE

function say(text) { print FILENAME ": " text > "/dev/stderr" }

FNR == 1 { user = "" }
FNR == 1 && part == "old" { acl = FILENAME ~ /\.acl$/ }
part == "site" { text[++lines] = $0 }
{ sub(/\r$/, "") }
!NF || $1 ~ /^#/ { next }
{
    if (name != "" && part != "site") gsub(/SITE_NAME/, name)
    $1 = $1
    if (acl && $1 == "user") user = $2
    # What a line is about: in an ACL the whole grant, and elsewhere the setting or the bridged topic but for its QoS.
    key = acl ? user SUBSEP $0 : $1 == "topic" ? $2 SUBSEP $3 SUBSEP $5 SUBSEP $6 : $1
    line[part, key] = $0
    users[part, user]
}
part == "new" { keys[++count] = key; user_of[key] = user }
part == "site" { key_at[lines] = key; place_of[key] = lines; said[lines] = $0; last[user] = lines }

END {
    for (i = 1; i <= count; i++) {
        key = keys[i]; user = user_of[key]
        # Outside an ACL, order matters: a new line follows the one that it follows in the kit.
        if (!acl && key in place_of) last[user] = place_of[key]
        if (("old", key) in line || ("site", key) in line) continue
        if (user != "" && ("old", user) in users && !(("site", user) in users)) {
            say("has no user " user "; whoever stands in for it needs: " line["new", key])
            continue
        }
        at = user in last ? last[user] : user == "" && acl ? 0 : lines + 1
        added[at] = added[at] line["new", key] "\n"
        say("added " (user == "" ? "" : "for " user ": ") line["new", key])
    }
    printf "%s", added[0]
    for (i = 1; i <= lines; i++) {
        key = key_at[i]
        if (acl || !(("old", key) in line) || said[i] != line["old", key]) print text[i]
        else if (!(("new", key) in line)) say("took out " said[i])
        else if (said[i] == line["new", key]) print text[i]
        else { print line["new", key]; say("changed " said[i] " to " line["new", key]) }
        printf "%s", added[i]
    }
    printf "%s", added[lines + 1]
}
