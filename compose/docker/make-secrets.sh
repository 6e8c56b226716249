#!/bin/sh
# Makes the secrets that compose.yaml names, in the folder given or in ./secrets. Those that exist stay.
set -eu
folder=${1:-"$(dirname "$0")/secrets"}
# The folder keeps other users out. The files are mounted into containers, whose users must be able to read them.
mkdir -p "$folder"
chmod 700 "$folder"

make() {
  [ -s "$folder/$1" ] || printf '%s%s\n' "$2" "$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >"$folder/$1"
  chmod 644 "$folder/$1"
}
make admin-token ''
make peer-secret ''
make zookeeper-auth 'lockstep:'
