#!/usr/bin/env bash
# Builds a wheel that has MPI, HDF5 and BLAS inside, for users on one machine, and tries it.
# It goes to the folder that is named, or to target/wheels.
set -euo pipefail
output=$(realpath --canonicalize-missing "${1:-$(dirname "${BASH_SOURCE[0]}")/../target/wheels}")
bash "$(dirname "${BASH_SOURCE[0]}")/setup.sh"
# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# What Open MPI 4 loads to run one process. The others would bring in the libraries of every network.
plugins=(
    allocator_basic allocator_bucket bml_r2 btl_self coll_basic coll_libnbc coll_self errmgr_default_app
    ess_singleton pmix_isolated pml_ob1 reachable_weighted schizo_orte shmem_mmap state_app
)

open_mpi_path() {
    ompi_info --path "$1" --parsable | sed -n "s/^path:$1://p"
}

[[ $(ompi_info --version 2>/dev/null) == "Open MPI v4."* ]] ||
    fail "the wheel is built with Open MPI 4, whose ompi_info must be on PATH"
[[ -z ${MPICC:-}${MPI_PKG_CONFIG:-} ]] ||
    fail "the wheel takes the Open MPI that is on PATH: unset MPICC and MPI_PKG_CONFIG"
python3 -c 'import ensurepip, venv' 2>/dev/null || apt_install python3 python3-venv ||
    fail "the build needs Python 3.10 or later, with its module venv"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
python3 -m venv "$work/tools"
export PATH="$work/tools/bin:$PATH"
pip install --quiet 'maturin>=1.9.4,<2' 'auditwheel>=6' 'patchelf>=0.17' 'wheel>=0.43'

maturin build --release --strip --out "$work/plain"

# auditwheel follows links, and cannot know what is opened at run time. Once the plugins are in the
# wheel, it points them to the same copies of the libraries as the extension.
wheel unpack --dest "$work/unpacked" "$work"/plain/*.whl
unpacked=("$work"/unpacked/*)
bundle=${unpacked[0]}/parabolt/openmpi
mkdir "$bundle" "$work/filled"
plugin_folder=$(open_mpi_path pkglibdir)
for plugin in "${plugins[@]}"; do
    cp "$plugin_folder/mca_$plugin.so" "$bundle"
done
cp "$(open_mpi_path pkgdatadir)"/help-*.txt "$bundle"
wheel pack --dest-dir "$work/filled" "${unpacked[0]}"
auditwheel repair --wheel-dir "$work/repaired" "$work"/filled/*.whl

python3 -m venv "$work/trial"
"$work/trial/bin/pip" install --quiet "$work"/repaired/*.whl
"$work/trial/bin/python" -I scripts/try_wheel.py

mkdir -p "$output"
cp "$work"/repaired/*.whl "$output"
echo "The wheel is $output/$(basename "$work"/repaired/*.whl)" >&2
