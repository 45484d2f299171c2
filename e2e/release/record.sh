#!/usr/bin/env bash
# Records what a release stores and offers, in testdata/COMMIT. It needs root, and the commit in git's history.
set -euo pipefail
[ $# -eq 1 ] || { echo "usage: $0 COMMIT" >&2; exit 2; }
cd "$(dirname "$0")/../.."
commit=$(git rev-parse --short=7 --verify "$1^{commit}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
readonly source=$scratch/source result=$scratch/$commit

# The release's own source, with today's recorder and harness. The inventory needs today's decoders.
mkdir "$source" "$result"
git archive "$commit" | tar -x -C "$source"
rm -rf "$source"/{e2e/release,internal/testing/testcluster}
cp -r --parents e2e/release internal/testing/testcluster "$source"
rm "$source"/e2e/release/*inventory_test.go

# The nodes get a clock that is 49 years ahead, just short of the CA's end. So what they would give up after
# a week is still there when a test opens it. Only Go's library is changed for that.
clock=$(go env GOROOT)/src/time/time.go
sed '/^func Now() Time {$/{n;s/$/; sec += 49 * 365 * 86400/}' "$clock" >"$scratch/time.go"
cmp -s "$clock" "$scratch/time.go" && { echo "cannot find time.Now in $clock" >&2; exit 1; }
printf '{"Replace": {"%s": "%s"}}' "$clock" "$scratch/time.go" >"$scratch/overlay.json"
go build -C "$source" -buildvcs=false -overlay "$scratch/overlay.json" -o "$scratch/ahead" ./cmd/globalfs

# Namespaces keep this machine's name, paths and ports out of the result.
go test -C "$source" -c -tags record -o "$scratch/recorder" ./e2e/release
env -C "$source/e2e/release" unshare --mount --uts --net \
    "$scratch/recorder" -test.v -test.run '^TestRecord$' -into "$result" -ahead "$scratch/ahead"
go test -count=1 -tags record -run '^TestRecordInventory$' ./e2e/release -into "$result"

rm -rf "e2e/release/testdata/$commit"
mv "$result" e2e/release/testdata/
