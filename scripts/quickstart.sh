#!/usr/bin/env bash
# Sets up, builds, and solves examples/source.toml into quickstart.h5, which it replaces.
# Arguments go to `parabolt solve`.
set -euo pipefail
scripts=$(dirname "${BASH_SOURCE[0]}")
bash "$scripts/setup.sh"
# shellcheck source=scripts/common.sh
source "$scripts/common.sh"

cargo build --release --locked
parabolt="${CARGO_TARGET_DIR:-target}/release/parabolt"
"$parabolt" solve examples/source.toml -o quickstart.h5 --force "$@"

cat >&2 <<END

The result is $PWD/quickstart.h5. From that folder, try:
  $parabolt info quickstart.h5
  $parabolt integrate quickstart.h5 --weight "sqrt(630)*x^2*(1-x)^2"
END
