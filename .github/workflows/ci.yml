name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # .ci/run installs Debian's Chromium, which Ubuntu offers only as a snap.
    container:
      image: python:3.11-bookworm
      # Ray's isolation and the clusters are tested in network namespaces, which need these rights.
      # The init process reaps the children that the tests of failures kill.
      options: --privileged --init --shm-size=1g
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
