name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install -e ".[dev]"
      - name: The tests that every system can run
        run: python -m pytest -q -m portable
      - name: Linux's packages for the other tests
        if: matrix.os == 'ubuntu-latest'
        run: |
          sudo apt-get update -qq
          sudo DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            libsoapysdr0.8 libsoapysdr-dev gnuradio tshark logrotate
      - name: Lint, and all the tests
        if: matrix.os == 'ubuntu-latest'
        run: make lint test
