#!/busybox sh
# The guest's first process. /plan calls share and suite, and is written for each run.
# ttyS0 is the kernel's console, and ttyS1 carries the tests' output.
set -e
bb=/busybox

# share TAG DIR: mounts a directory of the host, read-only, at the same path.
share() {
    $bb mkdir -p "$2"
    $bb mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 "$1" "$2"
}

# suite DIR BINARY ARG...: runs a test binary in its package's directory.
suite() {
    cd "$1"
    shift
    status=0
    "$@" </dev/null >&3 2>&3 || status=$?
    printf '\noldkernel: exit status %d\n' "$status" >&3
}

$bb mkdir -p /dev /proc /root /run /sys /tmp /var/tmp
$bb chmod 755 /
$bb chmod 1777 /tmp /var/tmp
for dir in bin sbin lib lib64; do $bb ln -s "usr/$dir" "/$dir"; done
$bb mount -t proc proc /proc
$bb mount -t sysfs sysfs /sys
$bb mount -t devtmpfs devtmpfs /dev
$bb mount -t tmpfs tmpfs /tmp
$bb ln -s /proc/self/fd /dev/fd
$bb ln -s fd/0 /dev/stdin
$bb ln -s fd/1 /dev/stdout
$bb ln -s fd/2 /dev/stderr
for module in /modules/*; do $bb insmod "$module"; done
$bb mount -t fusectl fusectl /sys/fs/fuse/connections
$bb ip link set lo up

exec 3<>/dev/ttyS1
$bb stty raw -echo 115200 <&3
echo "Linux $($bb uname -r)" >&3
. /plan

# Setting a terminal's modes waits until its output is sent. No sync: a mount that a test left may hang it.
$bb stty raw <&3
$bb poweroff -n -f
