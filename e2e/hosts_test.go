package e2e

import (
	"testing"

	"globalfs/internal/testing/testcluster"
)

// Each host is a network namespace with its own directory, and holds only its own key. A further one has
// the bridge between them. All end with the script's process namespace.
const threeHosts = `
globalfs=$1 regions="west east north"
mount -t tmpfs none /run
ip netns add wan; ip -n wan link add wan0 type bridge; ip -n wan link set wan0 up
printf 'name: hosts\nregions:\n' > cluster.yaml
number=0
for region in $regions; do
	number=$((number + 1))
	ip netns add $region
	ip -n wan link add to-$region type veth peer name eth0 netns $region
	ip -n wan link set to-$region master wan0 up
	ip -n $region address add 10.0.0.$number/24 dev eth0; ip -n $region link set eth0 up; ip -n $region link set lo up
	printf '  - {name: %s, nodes: [{name: %s-a, address: "10.0.0.%d:7100"}]}\n' $region $region $number >> cluster.yaml
done
$globalfs init --config cluster.yaml > /dev/null 2>&1
on() { nsenter --net=/run/netns/$1 "${@:2}"; }
for region in $regions; do
	mkdir -p $region/credentials/nodes $region/mnt
	$globalfs cert issue $region-host --root --config cluster.yaml > /dev/null
	cp cluster.yaml $region; cp credentials/clients/$region-host.pem $region/credentials/client.pem; cp credentials/nodes/$region-a.pem $region/credentials/nodes
done
rm -r credentials
for region in $regions; do
	on $region $globalfs node --config $region/cluster.yaml --name $region-a > $region/log 2>&1 &
done
for region in $regions; do
	on $region $globalfs mount --background --log-file $PWD/$region/log --config $region/cluster.yaml --region $region $region/mnt
done
healthy() { until on west $globalfs status --config west/cluster.yaml --json | grep '"healthy": true' > /dev/null; do sleep 0.1; done; }
healthy
mkdir north/mnt/north; $globalfs place north/mnt/north north > /dev/null
echo before > west/mnt/global; sync west/mnt/global; cat north/mnt/global; ls north/mnt/north
healthy

on north nft -f - <<< 'table ip cut {
	chain in { type filter hook input priority 0; iifname "eth0" drop; }
	chain out { type filter hook output priority 0; oifname "eth0" drop; }
}'
echo local > north/mnt/north/file; sync north/mnt/north/file
echo during > west/mnt/global; sync west/mnt/global
cat east/mnt/global north/mnt/global

on north nft delete table ip cut
until [ "$(cat north/mnt/global)" = during ]; do sleep 0.1; done
healthy
cat west/mnt/north/file
for region in $regions; do $globalfs umount $region/mnt; done`

func TestSeparateHostsThroughACut(t *testing.T) {
	t.Parallel()
	output := inOwnMounts(t, `unshare --pid --fork --kill-child --mount-proc bash -euo pipefail -c "$2" hosts "$1"`, testcluster.Binary(t), threeHosts)
	if want := "before\nduring\nbefore\nlocal\n"; output != want {
		t.Errorf("it printed %q, want %q", output, want)
	}
}
