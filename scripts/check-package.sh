#!/usr/bin/env bash
# Installs the last commit as a user would, from `npm pack` and from a git URL, and tries each install.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
most_mb=60

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export npm_config_prefer_offline=true npm_config_audit=false npm_config_fund=false npm_config_update_notifier=false

fail() { echo "check-package: $*" >&2 && exit 1; }
locked() { echo "$1@$(node -p "require('$work/clone/package-lock.json').packages['node_modules/$1'].version")"; }

# With only these on the path, a dependency that wanted make, a compiler or Python would fail to install.
# The last three are for git.
mkdir "$work/bin"
for program in node npm git sh env basename sed uname; do ln -s "$(command -v "$program")" "$work/bin/"; done
bare() { PATH=$work/bin "$@"; }

try_install() {
  local name=$1 source=$2 mb
  echo "== From $name"
  mkdir "$work/$name" && cd "$work/$name"
  echo '{ "type": "module", "private": true }' >package.json
  bare npm install "$source"
  mb=$(du -sm node_modules | cut -f1)
  echo "The install takes $mb MB."
  ((mb < most_mb)) || fail "the install must stay under $most_mb MB"
  [[ -f node_modules/selectcast/docs/openapi.yaml ]] || fail 'the package lacks docs/openapi.yaml'
  XDG_STATE_HOME=$PWD/state bare node_modules/.bin/selectcast demo >demo.log 2>&1 || fail "the demo failed: $(<demo.log)"

  bare npm install --save-dev "$(locked typescript)" "$(locked @types/node)"
  cp "$work/clone/scripts/consumer.ts" .
  bare node_modules/.bin/tsc --strict --target es2022 --lib es2022 --module nodenext --types node consumer.ts
  bare node consumer.js
}

git clone --quiet "$checkout" "$work/clone"
cd "$work/clone"
bare npm ci --ignore-scripts
bare npm pack --loglevel warn --pack-destination "$work"
tarball=$(echo "$work"/selectcast-*.tgz)
node_modules/.bin/publint run --strict "$tarball"

try_install tarball "$tarball"
try_install git "git+file://$work/clone"
echo 'The package installs and runs.'
