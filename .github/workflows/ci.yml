name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 180
    container:
      image: python:3.11-bookworm # .ci/run needs root on Debian
      options: --init # tests kill processes, and something must reap the orphans
    steps:
      - uses: actions/checkout@v4
      # The checkout belongs to the runner's user, and a test calls git in it.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
