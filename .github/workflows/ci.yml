name: ci

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      # .ci/run installs Debian's packages, and some tests make network namespaces.
      image: rust:1.95-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v6
        with:
          # .ci/install clones the checkout.
          fetch-depth: 0
      - run: git config --global --add safe.directory '*'
      - run: .ci/run

  semver:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          # The released commit is the baseline.
          fetch-depth: 0
      - run: rustup toolchain install 1.95 --profile minimal --no-self-update
      - run: rustup run 1.95 .ci/semver

  upgrade:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          # It builds the released commit.
          fetch-depth: 0
      - run: rustup toolchain install 1.95 --profile minimal --no-self-update
      - run: rustup run 1.95 .ci/upgrade

  windows:
    runs-on: windows-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - run: rustup toolchain install 1.95 --profile minimal --no-self-update
      - run: cargo +1.95 test --locked --no-run
