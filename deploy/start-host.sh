#!/bin/sh
# Makes this machine a host of a cluster, with Ray's private settings, until Ctrl-C or SIGTERM.
# The variable CELLFREE may name the cellfree command to use. By default, that is the command in
# this checkout's .venv, or else the one on the PATH.
set -eu

usage() {
    echo "usage: $0 head THIS-MACHINE'S-ADDRESS [--port N] [--name NAME] [--cores N]" >&2
    echo "       $0 worker HEAD:PORT [--name NAME] [--cores N]" >&2
    exit 2
}

[ $# -ge 2 ] || usage
case $1 in
    head) flag=--listen ;;
    worker) flag=--join ;;
    *) usage ;;
esac
shift

cellfree=$(dirname "$0")/../.venv/bin/cellfree
[ -x "$cellfree" ] || cellfree=cellfree
exec "${CELLFREE:-$cellfree}" host "$flag" "$@"
