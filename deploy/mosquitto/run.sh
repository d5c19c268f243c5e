#!/bin/sh
# Runs Mosquitto, and makes it reload whenever the fleetloc server rewrites its password file.
# A reload disconnects the logins that are gone. Usage: run.sh MOSQUITTO_CONF
set -eu
passwords=$(sed -n 's/^password_file //p' "$1")
trap 'exit 0' TERM INT
until [ -r "$passwords" ]; do sleep 0.5; done

loaded=$(cksum <"$passwords")
mosquitto -c "$1" &
broker=$!
trap 'kill "$broker" 2>/dev/null && wait "$broker"' EXIT
while sleep 0.5 && kill -0 "$broker" 2>/dev/null; do
    current=$(cksum <"$passwords")
    if [ "$current" != "$loaded" ]; then
        loaded=$current
        kill -HUP "$broker"
    fi
done
trap - EXIT
wait "$broker"
