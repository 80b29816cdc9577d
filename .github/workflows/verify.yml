# Gates pushes and pull requests on the default suite, and runs the deeper one every night.
# To use it in another repository, change the two lines marked CHANGE.
name: verify

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
    inputs:
      nightly:
        description: Run the nightly suite
        type: boolean

permissions:
  contents: read

env:
  # CHANGE to your own suites.
  SUITE: ${{ (github.event_name == 'schedule' || inputs.nightly) && 'specs/nightly.toml' || 'specs/default.toml' }}

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --no-self-update
      # CHANGE `--path .` to `--git URL --rev COMMIT vcube`.
      - run: cargo +stable install --locked --root "$RUNNER_TEMP/vcube" --path .
      - uses: actions/upload-artifact@v4
        with:
          name: vcube
          path: ${{ runner.temp }}/vcube/bin/vcube
          retention-days: 1

  shard:
    needs: build
    runs-on: ubuntu-latest
    timeout-minutes: 180
    strategy:
      fail-fast: false
      matrix:
        # An empty shard is an error, so list no more shards than the suite has entries.
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: vcube
          path: ${{ runner.temp }}/bin
      - name: Put vcube on the path
        run: |
          chmod +x "$RUNNER_TEMP/bin/vcube"
          echo "$RUNNER_TEMP/bin" >> "$GITHUB_PATH"
      - name: Verify
        run: >-
          vcube verify "$SUITE" --shard ${{ matrix.shard }}/${{ strategy.job-total }}
          --timeout 1800 --junit results/junit.xml --save-traces results/traces
          --format markdown >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: results-${{ matrix.shard }}
          path: results
          overwrite: true

  # The one check for branch protection to require. A skipped job would count as a pass, so this
  # one always runs.
  verified:
    needs: shard
    if: ${{ always() }}
    runs-on: ubuntu-latest
    steps:
      - run: test "${{ needs.shard.result }}" = success
