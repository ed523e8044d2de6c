name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  nox:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        session: [tests-3.11, tests-3.13]
        include:
          - {os: ubuntu-latest, session: lint}
          - {os: ubuntu-latest, session: docs}
          - {os: ubuntu-latest, session: installed}
          - {os: ubuntu-latest, session: wheels}
          - {os: ubuntu-latest, session: lowest-3.11}
          - {os: ubuntu-latest, session: lowest-3.12}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the one that runs nox.
          python-version: |
            3.11
            3.12
            3.13
      - run: pip install "nox[uv]"
      - run: nox --session ${{ matrix.session }}
