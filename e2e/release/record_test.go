//go:build record

package release

import (
	"flag"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/internal/dev/wan"
	"globalfs/internal/testing/testcluster"
)

var (
	into  = flag.String("into", "", "the directory that gets the recording")
	ahead = flag.String("ahead", "", "the release's binary, built with a clock that is ahead")
)

// recorder takes a cluster through all that leaves something on a disk. In the end each region's replica has
// another way to its state: us-west from a checkpoint of its own, eu-west from one that it has received,
// and us-east from the first entry of its log.
type recorder struct {
	*cluster
	network *wan.Network
	m       mount
	files   *client.Client
}

// TestRecord is run by record.sh.
func TestRecord(t *testing.T) {
	testcluster.TestTimeout = 20 * time.Minute
	isolate(t)
	r := &recorder{cluster: newCluster(t, "/mnt/cluster"), network: wan.New(regions, wan.Options{})}
	defer r.network.Close()
	r.found()
	r.grow()
	r.moveClocksAhead()
	r.populate("checkpointed")
	r.takeRichCheckpoint()
	r.populate("logged")
	r.logTheRest()
	r.fillCaches()

	result := recording(*into)
	result.write(t, treeFile, describeTree(t, r.m, r.files))
	r.run("backup", r.path("backup"))
	r.run("backup", "--partition", east, r.path("region-backup"))
	r.saveSlice()
	r.crash()
	r.writeClusterFile(r.file(), finalNodes, false)
	testcluster.Shell(t, r.dir, `rm -r data/us-west-b; tar -c --sort=name --numeric-owner --mtime=@0 * | gzip -9n >"$1"`, result.path(archiveFile))
	result.write(t, surfaceFile, surface(t, result))
}

func (r recording) write(t *testing.T, name string, lines []string) {
	must(t, os.WriteFile(r.path(name), []byte(strings.Join(lines, "\n")+"\n"), 0o644))
}

// checkpointingDisk is a file system of its own, which can be made to run short of room.
const checkpointingDisk = "/mnt/cluster/data/us-west-a"

func isolate(t *testing.T) {
	interfaces, err := net.Interfaces()
	must(t, err)
	if *into == "" || *ahead == "" || slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		t.Fatal("this changes the host's name and mounts, so run it through record.sh, which gives it namespaces")
	}
	must(t, unix.Sethostname([]byte("example")))
	testcluster.Shell(t, "/", `ip link set lo up
		mount -t tmpfs -o size=8g tmpfs /mnt
		mkdir -p "$1" /mnt/globalfs /mnt/other
		mount -t tmpfs -o size=8g,mode=700 tmpfs "$1"`, checkpointingDisk)
}

var (
	allNodes   = []string{"us-west-a", "us-west-b", "us-west-c", "us-east-a", "eu-west-a"}
	founders   = without(allNodes, []string{"us-west-c", "eu-west-a"})
	finalNodes = without(allNodes, []string{"us-west-b"})
)

func regionOf(node string) string { return node[:len(node)-len("-a")] }

func addressOf(node, from string) string {
	port := 7101 + slices.Index(allNodes, node)
	if from != regionOf(node) {
		port += 100 * (1 + slices.Index(regions, from))
	}
	return fmt.Sprint("127.0.0.1:", port)
}

// writeClusterFile writes one whose regions reach each other over the network that can be cut, or directly.
func (r *recorder) writeClusterFile(path string, nodes []string, overNetwork bool) {
	var listed []string
	for _, node := range nodes {
		listed = slices.Compact(append(listed, regionOf(node)))
	}
	text := "name: example\ncopies: 2\nregions:\n"
	for _, node := range nodes {
		region, roles := regionOf(node), "blocks"
		if strings.HasSuffix(node, "-a") {
			text += fmt.Sprintf("  - name: %s\n    nodes:\n", region)
			roles = "metadata, blocks"
		}
		text += fmt.Sprintf("      - name: %s\n        address: %s\n        roles: [%s]\n", node, addressOf(node, region), roles)
		if overNetwork {
			text += "        address_from:\n"
			for _, from := range without(listed, []string{region}) {
				text += fmt.Sprintf("          %s: %s\n", from, addressOf(node, from))
			}
		}
	}
	must(r.t, os.WriteFile(path, []byte(text), 0o644))
}

func (r *recorder) found() {
	for _, node := range allNodes {
		for _, from := range without(regions, []string{regionOf(node)}) {
			listener, err := net.Listen("tcp", addressOf(node, from))
			must(r.t, err)
			r.network.Carry(listener, from, regionOf(node), addressOf(node, regionOf(node)))
		}
	}
	r.writeClusterFile(r.file(), allNodes, true)
	r.run("init")
	const asLongAsTheCA = "--days=18250"
	for _, name := range append([]string{"admin", "client"}, allNodes...) {
		r.run("cert", "renew", name, asLongAsTheCA)
	}
	r.run("cert", "issue", "alice", "--users=1000,2000-2999", "--groups=100", asLongAsTheCA)
	r.run("cert", "issue", "host", "--root", asLongAsTheCA)
	r.run("cert", "issue", "revoked", "--admin", asLongAsTheCA)

	r.writeClusterFile(r.file(), founders, true)
	r.startAll()
	r.attach()
	r.shell(`mkdir seeded us-west us-east; "$1" place us-west us-west; "$1" place us-east us-east`)
	r.populateDir("seeded")
	r.restoreOne()
}

func (r *recorder) grow() {
	r.writeClusterFile(r.file(), allNodes, true)
	r.start("us-west-c", "eu-west-a")
	r.run("members", "add-region", europe)
	r.run("members", "replace", "us-west-b", "us-west-c")
	r.nodes["us-west-b"].Wait()
	r.writeClusterFile(r.file(), finalNodes, true)
	r.shell(`mkdir eu-west; "$1" place eu-west eu-west; mkdir -m 777 {.,us-west,eu-west,us-east}/changing`)
}

// moveClocksAhead also makes the nodes give up a place, as it is then over a week old.
func (r *recorder) moveClocksAhead() {
	r.leavePlaceUnfinished("expired", west, true)
	r.detach()
	r.stopAll()
	release := r.binary
	r.binary = *ahead
	r.start(finalNodes...)
	r.binary = release
	r.awaitHealthy()
	r.attach()
}

func (r *recorder) attach() {
	r.m, r.files = r.mountAt("/mnt/globalfs", west), r.connect(client.Options{})
}

func (r *recorder) detach() {
	must(r.t, r.files.Close())
	r.m.Stop()
}

// shell runs a script at the top of the mount, with the release's binary as $1.
func (r *recorder) shell(script string, args ...string) {
	r.t.Helper()
	testcluster.Shell(r.t, r.m.Dir, script, append([]string{r.binary}, args...)...)
}

func (r *recorder) heal(region string) {
	r.network.Heal(region)
	r.awaitHealthy()
}
