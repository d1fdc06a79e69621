# shellcheck shell=bash
# Shared by the set-up scripts. Sourcing it moves to the top of the repository.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1

# A new rustup is on PATH only after the next login.
rustup_bin="${CARGO_HOME:-$HOME/.cargo}/bin"
if [[ -x $rustup_bin/cargo ]]; then
    case $(command -v cargo) in
        "" | /usr/bin/cargo | /bin/cargo) export PATH="$rustup_bin:$PATH" ;;
    esac
fi

have() {
    command -v "$1" >/dev/null
}

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

apt_get() {
    local command=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120 "$@")
    if ((EUID == 0)); then
        "${command[@]}"
    else
        sudo "${command[@]}"
    fi
}

# Refreshes the package lists, once. Fails without apt or the right to use it.
apt_ready() {
    have apt-get && { ((EUID == 0)) || have sudo; } || return 1
    # One unreachable source fails the update, while the others may still serve.
    [[ -n ${apt_updated:-} ]] || apt_get update || true
    apt_updated=yes
}

# Installs the named packages and removes none.
apt_install() {
    apt_ready || return 1
    echo "Installing $*" >&2
    apt_get install --yes --no-install-recommends --no-remove "$@"
}

has_package() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}
