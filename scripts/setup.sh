#!/usr/bin/env bash
# Installs what the build needs and lacks. Where it cannot, it says what to provide.
# With --check it installs nothing, and only says so.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

rust_version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

has_mpi() {
    [[ -n ${MPI_PKG_CONFIG:-}${CRAY_MPICH_DIR:-} ]] ||
        "${MPICC:-mpicc}" -E -x c - <<<'#include <mpi.h>' &>/dev/null
}

has_hdf5() {
    [[ -n ${HDF5_DIR:-} || -f /usr/include/hdf5.h ]] || pkg-config --exists hdf5 2>/dev/null
}

has_blas() {
    [[ -n ${PARABOLT_BLAS_LIBS:-}${PARABOLT_BLAS_DIR:-} ]] ||
        pkg-config --exists openblas 2>/dev/null ||
        cc -x c - -lopenblas -o /dev/null <<<'int main(void) { return 0; }' &>/dev/null
}

has_libclang() {
    [[ -n ${LIBCLANG_PATH:-} ]] || has_package libclang-dev || have clang ||
        compgen -G '/usr/lib*/libclang.so*' >/dev/null
}

# Prints the Debian packages for all that is not found, one to a line.
missing_packages() {
    have cc || echo build-essential
    have pkg-config || echo pkg-config
    has_mpi || printf '%s\n' libopenmpi-dev openmpi-bin
    has_hdf5 || echo libhdf5-dev
    has_blas || echo libopenblas-dev
    has_libclang || echo libclang-dev
}

explain_requirements() {
    cat >&2 <<END
error: the build lacks what Debian calls: $*
On Debian or Ubuntu, run this as root: apt install $*
Elsewhere, or without that right, load your site's modules or install the libraries, and point
the build at them:

  MPI       Open MPI 4 or later, or MPICH: the same one whose launcher you will use
              export MPICC=/path/to/mpicc
  HDF5      1.10.7 or later, with headers; the serial build is enough
              export HDF5_DIR=/prefix    (holds include/ and lib/)
  BLAS      with LAPACK and 32-bit integers, safe to call from several threads
              export PARABOLT_BLAS_DIR=/prefix/lib
              export PARABOLT_BLAS_LIBS=openblas    (the default; several names take commas)
  libclang  to read MPI's headers during the build
              export LIBCLANG_PATH=/prefix/lib
  a C compiler as cc, pkg-config, and Rust $rust_version or later

Then run this again. docs/manual/install.md has examples.
END
    exit 1
}

# Whether version $1 is at least the Rust version that the crate needs.
is_recent() {
    [[ $1 == [0-9]* ]] && printf '%s\n' "$rust_version" "$1" | sort -V -C
}

has_rust() {
    have cargo && is_recent "$(rustc --version 2>/dev/null | cut -d ' ' -f 2)"
}

# Debian keeps a current Rust under these names, beside its much older rustc.
install_packaged_rust() {
    ! have rustc && apt_ready &&
        is_recent "$(LC_ALL=C apt-cache policy rustc-web | sed -n 's/^ *Candidate: //p')" &&
        apt_install rustc-web cargo-web ca-certificates
}

install_rust() {
    if have rustup; then
        # For this folder only: the user's default toolchain stays.
        rustup toolchain install stable --profile minimal --no-self-update &&
            rustup override set stable
    elif ! install_packaged_rust; then
        have curl || apt_install curl ca-certificates || return 1
        curl --proto '=https' --fail --silent --show-error https://sh.rustup.rs |
            sh -s -- -y --profile minimal || return 1
        export PATH="$rustup_bin:$PATH"
    fi
}

if [[ -n ${MPICC:-} ]] && ! have "$MPICC"; then
    fail "MPICC names $MPICC, which is not a program"
fi
for variable in HDF5_DIR PARABOLT_BLAS_DIR; do
    if [[ -n ${!variable:-} && ! (${!variable} == /* && -d ${!variable}) ]]; then
        fail "$variable is ${!variable}, which is not the absolute path of a folder"
    fi
done

mapfile -t missing < <(missing_packages)
if [[ ${1:-} == --check ]]; then
    ((${#missing[@]} == 0)) || explain_requirements "${missing[@]}"
    # Where there is no Rust at all, maturin fetches one.
    ! have cargo || has_rust || fail "the build needs Rust $rust_version or later; see https://rustup.rs"
    exit 0
fi
if ((${#missing[@]} > 0)); then
    apt_install "${missing[@]}" || explain_requirements "${missing[@]}"
fi

if ! has_rust && ! { install_rust && has_rust; }; then
    fail "Rust $rust_version or later could not be installed; put its cargo and rustc on PATH"
fi
echo "Ready to build: $(rustc --version)" >&2
