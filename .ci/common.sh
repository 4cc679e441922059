# What the scripts share. Sourced from the root of the checkout.

HOST=$(rustc -vV | sed -n 's/^host: //p')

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
# It is the Rust project's own build: from conda-forge where there is micromamba, or else from rustup.
use_oldest_rust() {
    local version bin
    version=$(sed -n 's/^rust-version = "\(.*\)"/\1.0/p' Cargo.toml)
    if command -v micromamba >/dev/null; then
        bin=$PWD/target/rust-$version/bin
        # Its other dependencies are a C toolchain, and the system's is the one to test with.
        [[ -x $bin/rustc ]] || micromamba create -q -y -p "${bin%/bin}" -c conda-forge --no-deps \
            {rust,rust-src,"rust-std-$HOST"}="$version"
    else
        rustup toolchain install "$version" --profile minimal --component rust-src
        bin=$(dirname "$(rustup which --toolchain "$version" rustc)")
    fi
    export CARGO=$bin/cargo RUSTC=$bin/rustc RUSTDOC=$bin/rustdoc
    "$RUSTC" --version
}

# After that: links as later versions of Rust do by default, which is quicker.
use_lld() {
    local host=${HOST^^}
    LLD_FOLDER=$("$RUSTC" --print sysroot)/lib/rustlib/$HOST/bin/gcc-ld
    export LLD_FOLDER "CARGO_TARGET_${host//-/_}_LINKER=$PWD/.ci/link_with_lld"
}

# Installs liburcu's headers, if they are missing.
need_liburcu() {
    if ! cc -E -include urcu/urcu-memb.h -x c /dev/null >/dev/null 2>&1; then
        apt_get update
        apt_get install liburcu-dev
    fi
}
