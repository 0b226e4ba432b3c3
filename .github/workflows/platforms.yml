# Runs the package on real macOS, Windows and Alpine: with the prebuilds that Linux makes, and built
# from source. Nobody has run this workflow yet.
name: platforms
on:
  workflow_dispatch:
  push:
    branches: [main]
permissions:
  contents: read

jobs:
  prebuilds:
    runs-on: ubuntu-latest
    container: node:22-bookworm
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: .cache/cross
          key: cross-${{ hashFiles('scripts/cross/**') }}
      - run: npm run test:platforms
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: package
          path: libssh-ts-*.tgz

  macos:
    needs: prebuilds
    strategy:
      fail-fast: false
      matrix:
        runner: [macos-15, macos-15-intel]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          name: package
      - run: brew install cmake openssl@3
      - run: npm start
      - run: npm run test:portable
      - run: npm run test:portable -- libssh-ts-*.tgz

  windows:
    needs: prebuilds
    runs-on: windows-latest
    defaults:
      run:
        shell: msys2 {0}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          name: package
      - uses: msys2/setup-msys2@v2
        with:
          msystem: UCRT64
          path-type: inherit
          install: openssh xz
          pacboy: gcc:p ninja:p cmake:p openssl:p zlib:p
      - run: Set-Service ssh-agent -StartupType Manual; Start-Service ssh-agent
        shell: pwsh
      - run: npm start
      - run: npm run test:portable
      - run: npm run test:portable -- libssh-ts-*.tgz

  alpine:
    needs: prebuilds
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: package
      # The actions above do not run inside Alpine on arm64.
      - run: >
          docker run --rm -v "$PWD:/project" -w /project node:22-alpine sh -ec '
          apk add g++ linux-headers make cmake xz openssl-dev openssl-libs-static zlib-dev zlib-static openssh;
          npm start;
          npm run test:portable;
          npm run test:portable -- libssh-ts-*.tgz'
