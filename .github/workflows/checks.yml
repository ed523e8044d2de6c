name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  nox:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        session: [lint, docs, tests-3.11, tests-3.13, installed]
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
