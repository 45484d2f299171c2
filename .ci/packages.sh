# Sourced by the scripts beside it.

# What is needed beyond Go and Debian's essential packages, each as PROGRAM-OR-PATH:PACKAGE.
build_needs=(/etc/ssl/certs/ca-certificates.crt:ca-certificates gcc:gcc /usr/include/stdio.h:libc6-dev git:git)
test_needs=("${build_needs[@]}" make:make fusermount3:fuse3 sqlite3:sqlite3 rsync:rsync getfattr:attr ip:iproute2 nft:nftables mkfs.ext4:e2fsprogs)

# Root's PATH lacks these after a plain su.
PATH=$PATH:/usr/sbin:/sbin

fail() { echo "FAIL: $1" >&2; exit 1; }

# install_missing PROGRAM-OR-PATH:PACKAGE...
install_missing() {
    local pair missing=()
    command -v go >/dev/null || fail "go is not on the PATH; install Go 1.26 or later"
    [ "$EUID" = 0 ] || fail "the tests mount and act as other users; run: sudo env PATH=\"\$PATH\" $0"
    for pair in "$@"; do
        case $pair in
        /*) [ -e "${pair%:*}" ] ;;
        *) command -v "${pair%:*}" >/dev/null ;;
        esac || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    command -v apt-get >/dev/null || fail "install what Debian calls ${missing[*]}, and run this again"
    echo "installing ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}
