name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/compat needs the released commit, and .ci/package a clone that is not shallow.
          fetch-depth: 0
      - run: rustup toolchain install stable --profile default && rustup default stable
      - run: .ci/run

  # The library's tests on the real systems, which .ci/cross only emulates or type-checks.
  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, ubuntu-24.04-arm]
        toolchain: [stable]
        include:
          - os: windows-latest
            toolchain: stable-x86_64-pc-windows-gnu
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      # Some tests read data files line by line.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup toolchain install ${{ matrix.toolchain }} --profile minimal --no-self-update
      - run: >
          cargo +${{ matrix.toolchain }} test --locked --no-fail-fast --all-features
          -p rcu-segcblist -p rcu-tree -p rcu-core -p rcu-plugin --
          ${{ runner.os == 'Windows' && env.NOT_ON_WINDOWS || '' }}
        env:
          # As in .ci/cross.
          NOT_ON_WINDOWS: >-
            --skip a_guard_in_a_thread_local_protects_until_it_is_dropped
            --skip a_thread_local_destructor_may_read

  on-demand:
    if: github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        command:
          - .ci/cross
          - .ci/mutants
          - cargo test -p rcu-core --test production -- --ignored
    steps:
      - uses: actions/checkout@v4
      - run: ${{ matrix.command }}
