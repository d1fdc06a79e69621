#!/usr/bin/env bash
# Installs what the checks need, then runs the linters and all tests.
# Arguments go to `cargo test`, and leave out the Python tests.
set -euo pipefail
scripts=$(dirname "${BASH_SOURCE[0]}")
bash "$scripts/setup.sh"
# shellcheck source=scripts/common.sh
source "$scripts/common.sh"

venv=$PWD/target/venv

install_tools() {
    local missing=()
    have shellcheck || missing+=(shellcheck)
    have mpirun || missing+=(openmpi-bin)
    python3 -c 'import ensurepip, venv' 2>/dev/null || missing+=(python3 python3-venv)
    if ! { cargo fmt --version && cargo clippy --version; } &>/dev/null; then
        if have rustup; then
            rustup component add rustfmt clippy
        elif has_package cargo-web; then
            missing+=(rustfmt-web rust-web-clippy)
        else
            missing+=(rustfmt rust-clippy)
        fi
    fi
    if ((${#missing[@]} > 0)); then
        apt_install "${missing[@]}" || fail "the tests need what Debian calls: ${missing[*]}"
    fi
}

install_python_packages() {
    # A virtual environment holds its own path, so a moved one is made anew.
    local wanted
    wanted=$(echo "$venv" && cat scripts/requirements.txt)
    if [[ ! -x $venv/bin/python || $(cat "$venv/installed" 2>/dev/null) != "$wanted" ]]; then
        python3 -m venv --clear "$venv"
        "$venv/bin/pip" install --quiet --disable-pip-version-check -r scripts/requirements.txt
        echo "$wanted" >"$venv/installed"
    fi
    export PATH="$venv/bin:$PATH"
}

# The package as the tests import it: its sources, and the extension that Cargo has built.
stage_package() {
    local staged=$PWD/target/python
    rm -rf "$staged"
    mkdir -p "$staged/parabolt"
    cp python/parabolt/{*.py,*.pyi,py.typed} "$staged/parabolt"
    cp "${CARGO_TARGET_DIR:-target}/debug/libparabolt_native.so" "$staged/parabolt/_native.abi3.so"
    export PYTHONPATH=$staged
}

run() {
    echo "+ $*" >&2
    "$@"
}

# Runs a command on the project's files that pass the tests of find(1) before "--", if any do.
run_on_files() {
    local tests=() files
    while [[ $1 != -- ]]; do
        tests+=("$1")
        shift
    done
    mapfile -t files < <(
        find . \( -name target -o -name '.?*' ! -name .ci \) -prune -o \
            -type f \( "${tests[@]}" \) -print | sort
    )
    ((${#files[@]} == 0)) || run "${@:2}" "${files[@]}"
}

install_tools
install_python_packages

export PYO3_PYTHON=$venv/bin/python PYO3_BUILD_EXTENSION_MODULE=1

run cargo fmt --all --check
run cargo clippy --locked --workspace --all-targets -- -D warnings
run_on_files -name '*.sh' -o -name '*.sbatch' -o -path ./.ci/run -- shellcheck --external-sources
run_on_files -name '*.py' -o -name '*.pyi' -- ruff check --no-cache
run_on_files -name '*.py' -- mypy --cache-dir target/mypy --ignore-missing-imports
# With the same packages and test targets, the features agree, and the library is compiled once.
run cargo build --locked --workspace --lib --tests
run cargo test --locked --workspace "$@"
if (($# == 0)); then
    stage_package
    run pytest --quiet
fi
