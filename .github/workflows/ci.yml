name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

env:
  RUST: 1.95.0

jobs:
  # Debian 12 has the emulators, and the AVR tools that the runtimes are pinned to.
  everything:
    runs-on: ubuntu-24.04
    container: rust:1.95.0-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add rustfmt
      - run: .ci/run

  binary:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-22.04, name: linux-x86_64 }
          - { os: macos-15, name: macos-aarch64 }
          - { os: windows-2025, name: windows-x86_64, suffix: .exe }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    env:
      FROTHC: target/dist/frothc${{ matrix.suffix }}
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUST" --profile minimal --no-self-update && rustup override set "$RUST"
      - run: cargo build --locked --profile dist
      - run: .ci/smoke "$FROTHC"
      - run: |
          mkdir frothc
          cp -r "$FROTHC" README.md LICENSE-APACHE LICENSE-MIT docs examples frothc
          tar -czf "frothc-${{ matrix.name }}.tar.gz" frothc
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: frothc-*.tar.gz

  release:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [everything, binary]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes frothc-*.tar.gz
        env:
          GH_TOKEN: ${{ github.token }}
