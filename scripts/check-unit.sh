#!/usr/bin/env bash
# Fails on anything that systemd has to say of the unit, and if the unit has become less hardened.
set -euo pipefail
unit=$(dirname "$0")/../deploy/selectcast.service

# A misspelt key is only a warning to systemd, which also remarks on the machine's other units.
remarks=$(systemd-analyze verify "$unit" 2>&1) || { echo "$remarks" && exit 1; }
if grep selectcast <<<"$remarks"; then exit 1; fi
systemd-analyze security --offline=true --threshold=20 "$unit" | tail -n 1
