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

  on-demand:
    if: github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      matrix:
        command:
          - .ci/cross
          - .ci/mutants
          - cargo test -p rcu-core --test production -- --ignored
    steps:
      - uses: actions/checkout@v4
      - run: ${{ matrix.command }}
