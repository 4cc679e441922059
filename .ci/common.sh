# What the scripts share. Sourced from the root of the checkout.

# The library's tests that run its code: not the loom models, those that only compile, nor wasm's.
# TESTS='api production' chooses among the test binaries, where `lib` is the unit tests.
RUNTIME_TESTS=(--locked -p rcu-segcblist -p rcu-tree -p rcu-core --all-features)
for path in lib rcu-*/tests/*.rs rcu-*/tests/*/main.rs; do
    name=$(basename "${path%/main.rs}" .rs)
    if [[ -z ${TESTS-} || " $TESTS " == *" $name "* ]]; then
        case $name in
        loom* | compile_fail | layers | wasm) ;;
        lib) RUNTIME_TESTS+=(--lib) ;;
        *) RUNTIME_TESTS+=(--test "$name") ;;
        esac
    fi
done

apt_get() {
    local as_root=()
    [[ $EUID == 0 ]] || as_root=(sudo)
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -y -qq "$@" >/dev/null
}

# Sets CARGO, RUSTC and RUSTDOC to the `rust-version` toolchain, with the standard library's source.
# On Debian 12 it is the rustc-web package of that version; elsewhere it comes from rustup.
use_oldest_rust() {
    local version bin package
    version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    has_debian_rust() {
        [[ $(/usr/bin/rustc --version 2>/dev/null) == "rustc $version."* && -x /usr/bin/cargo &&
            -d /usr/lib/rustlib/src/rust/library ]]
    }
    if has_debian_rust; then
        bin=/usr/bin
    elif grep -qs bookworm /etc/os-release; then
        apt_get update
        package=$(apt-cache madison rustc-web | awk -v v="$version." 'index($3, v) == 1 && !found++ { print $3 }')
        if [[ -n $package ]]; then
            apt_get install --allow-downgrades {rustc-web,cargo-web,rust-web-src,libstd-rust-web-dev}="$package"
            bin=/usr/bin
        fi
    fi
    if [[ -z ${bin:-} ]]; then
        rustup toolchain install "$version" --profile minimal --component rust-src
        bin=$(dirname "$(rustup which --toolchain "$version" rustc)")
    fi
    export CARGO=$bin/cargo RUSTC=$bin/rustc RUSTDOC=$bin/rustdoc
    "$RUSTC" --version
}

# Installs liburcu's headers, if they are missing.
need_liburcu() {
    if ! cc -E -include urcu/urcu-memb.h -x c /dev/null >/dev/null 2>&1; then
        apt_get update
        apt_get install liburcu-dev
    fi
}
