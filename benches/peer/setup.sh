#!/usr/bin/env bash
# Usage: setup.sh DIR
# Makes DIR a virtual environment that holds torchTT with its C++ back end. It takes about 6 GB,
# and needs python3 with venv and headers, and a C++20 compiler.
set -euo pipefail

version=0.5.0

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

has_back_end() {
    python -I -c "
import importlib.metadata, sys, torchtt
sys.exit(not (torchtt.cpp_enabled() and importlib.metadata.version('torchtt') == '$version'))"
}

install_torchtt() {
    sources=$(mktemp -d)
    trap 'rm -rf "$sources"' EXIT
    # The extension must be compiled against the torch that will load it, so the build is not isolated.
    pip install 'torch~=2.16.0' numpy scipy opt_einsum ninja 'setuptools>=70.1'
    pip download --no-deps --no-build-isolation --no-binary torchtt --dest "$sources" "torchtt==$version"
    tar -xzf "$sources/torchtt-$version.tar.gz" -C "$sources"
    # torchTT asks for C++17, which torch's headers reject, and then installs without the extension.
    sed -i 's/-std=c++17/-std=c++20/' "$sources/torchtt-$version/setup.py"
    pip install --verbose --no-deps --no-build-isolation --force-reinstall "$sources/torchtt-$version"
}

[[ $# == 1 && $1 != -* ]] || fail "usage: $0 DIR"
python3 -m venv "$1"
PATH="$(realpath "$1")/bin:$PATH"

if ! has_back_end 2>/dev/null; then
    install_torchtt
    has_back_end || fail "torchTT has no C++ back end; the compiler's messages are above"
fi
echo "Ready: torchTT $version with its C++ back end, in $1" >&2
