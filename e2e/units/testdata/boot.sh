# usage: boot.sh GLOBALFS UNITS SCRATCH, as the first process of new PID and mount namespaces.
# Boots a host whose data disk comes late. It has a node, a mount, and a program that writes to the mount.
program=$1 units=$2 scratch=$3

mkdir -p "$scratch"/etc/{globalfs,systemd/system} /disks/data /mnt /srv
cp /etc/{passwd,group,ld.so.cache,os-release} "$scratch/etc"
mount --bind "$scratch/etc" /etc
mount -t tmpfs none /run
mount -t cgroup2 none /sys/fs/cgroup
echo 0123456789abcdef0123456789abcdef >/etc/machine-id

# What the package installs. The host's own units and generators are hidden.
for dir in /usr/local /usr/lib/systemd/system{,-generators}; do mount -t tmpfs none "$dir"; done
mkdir /usr/local/bin
ln -s "$program" /usr/local/bin/globalfs
ln -s "$program" /usr/lib/systemd/system-generators/globalfs-generator
cp "$units"/* /usr/lib/systemd/system

ln -s /disks/data /srv/elsewhere
cat >/etc/globalfs/cluster.yaml <<END
name: host
regions:
  - name: west
    nodes:
      - {name: west-a, address: "127.0.0.1:7100", dir: /srv/elsewhere/node}
END
"$program" init --config /etc/globalfs/cluster.yaml >&2

cd /etc/systemd/system
for target in sysinit basic; do echo '[Unit]' >$target.target; done
cat >disk-arrives.service <<END
[Service]
Type=oneshot
ExecStart=sh -c 'read line <$scratch/disk'
END
cat >disks-data.mount <<END
[Unit]
Requires=disk-arrives.service
After=disk-arrives.service
DefaultDependencies=no
[Mount]
What=data
Where=/disks/data
Type=tmpfs
END
cat >program.service <<END
[Unit]
Requires=globalfs-mount@west.service
After=globalfs-mount@west.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=touch /mnt/globalfs/written
END
cat >host.target <<END
[Unit]
Wants=globalfs-node@west-a.service program.service
END
cat >../system.conf <<END
[Manager]
DefaultStandardOutput=tty
END
mkfifo "$scratch/disk"

states() { systemctl is-active globalfs-node@west-a globalfs-mount@west program | xargs || true; }

watch() {
    # In a PID namespace this ends only the namespace.
    trap 'systemctl --force --force poweroff' EXIT
    until [ -S /run/systemd/private ]; do sleep 0.2; done
    until [ "$(systemctl show --value --property MainPID globalfs-mount@west)" != 0 ]; do sleep 0.2; done
    sleep 1
    echo "without the disk: $(states)"
    echo >"$scratch/disk"
    systemctl start host.target
    echo "with the disk: $(states)"
    echo "the node's data is on: $(findmnt -no TARGET --target /srv/elsewhere/node/meta)"
    echo "the program wrote to: $(findmnt -no FSTYPE --target /mnt/globalfs/written | cut -d. -f2)"
    systemctl stop globalfs-mount@west
    echo "below the mountpoint:$(ls /mnt/globalfs)"
}
watch &
mount --make-rshared /
container=test exec /usr/lib/systemd/systemd --unit host.target --log-target console
