#!/usr/bin/env bash
# Regenerates the Go package beside each named IDL file (by default all): NAME.thrift -> NAME/.
set -euo pipefail
cd "$(dirname "$0")"
[ $# -gt 0 ] || set -- *.thrift
for idl in "$@"; do
    thrift --gen go:skip_remote,package_prefix=globalfs/internal/wire/ -out . "$idl"
    gofmt -w "${idl%.thrift}"
done
