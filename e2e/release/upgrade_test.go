//go:build long && !race

package release

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/cluster/format"
	"globalfs/internal/testing/testcluster"
)

// build returns the release's binary, from the commit that names the recording.
func (r recording) build(t *testing.T) string {
	t.Helper()
	dir := testcluster.TempDir(t)
	testcluster.Shell(t, "../..", `
		git cat-file -e "$1^{commit}" || { echo "this test needs the commit $1; run git fetch --unshallow" >&2; exit 1; }
		git archive "$1" | tar -x -C "$2"`, filepath.Base(string(r)), dir)
	return testcluster.Build(t, dir)
}

func TestUpgradingFromARelease(t *testing.T) {
	eachRecording(t, func(t *testing.T, r recording) {
		old := r.build(t)
		t.Run("under load", func(t *testing.T) { upgradeUnderLoad(t, old) })
		t.Run("what it stored is whole after the upgrade", func(t *testing.T) {
			c := r.open(t)
			c.startAll()
			c.run("upgrade")
			c.stopAll()
			c.startAll()
			c.expectFormat(format.Newest)
			r.expectWhole(c)
		})
		t.Run("what it stored is whole after going back", func(t *testing.T) {
			c := r.open(t)
			c.startAll()
			c.stopAll()
			c.binary = old
			c.startAll()
			r.expectWhole(c)
		})
	})
}

// blockNode has no log in which to meet the upgrade.
const blockNode = "eu-west-d"

// foundThreeRegions starts a cluster that bears the loss of any node.
func foundThreeRegions(t *testing.T, binary string) *cluster {
	c := newCluster(t, testcluster.TempDir(t))
	c.binary = binary
	text := "name: example\nregions:\n"
	for _, region := range regions {
		text += fmt.Sprintf("  - name: %s\n    nodes:\n", region)
		for _, letter := range "abc" {
			text += fmt.Sprintf("      - {name: %s-%c, address: %q}\n", region, letter, c.freeAddress())
		}
	}
	text += fmt.Sprintf("      - {name: %s, address: %q, roles: [blocks]}\n", blockNode, c.freeAddress())
	must(t, os.WriteFile(c.file(), []byte(text), 0o644))
	c.run("init")
	c.startAll()
	m := c.mount(west)
	testcluster.Shell(t, m.Dir, `: >"$2"; for region in "${@:3}"; do mkdir "$region"; "$1" place "$region" "$region"; done`,
		append([]string{binary, sharedLog}, regions...)...)
	m.Stop()
	return c
}

func upgradeUnderLoad(t *testing.T, old string) {
	c, current := foundThreeRegions(t, old), testcluster.Binary(t)
	oldHost, changingHost := newHost(c, west, east), newHost(c, east, europe)
	c.binary = current
	newestHost := newHost(c, europe, west)
	work := load{oldHost, changingHost, newestHost}
	work.await(t, round)
	replace := func(node, binary string) {
		c.nodes[node].Stop()
		work.await(t, 1)
		c.binary = binary
		c.start(node)
		c.binary = current
		c.awaitHealthy()
		work.await(t, round/2)
	}

	// In this order, every ring is mixed for a long time.
	for _, node := range []string{"us-west-a", "us-east-b", "eu-west-c", blockNode, "us-east-a", "us-west-c", "eu-west-a", "eu-west-b", "us-west-b"} {
		replace(node, current)
	}
	changingHost.remount(c)
	early := c.try("upgrade")
	if early.Code != 1 || !strings.Contains(early.Stderr, "us-east-c") {
		t.Fatalf("upgrade should have named the node that is still old, and gave: %+v", early)
	}
	replace("us-east-c", current)

	// Neither the refused upgrade nor a cluster of new nodes alone has closed the way back.
	c.awaitCheckpoint("us-west-a", oldHost)
	c.nodes["us-west-a"].Kill()
	replace("us-west-a", old)
	c.binary = old
	changingHost.remount(c)
	work.await(t, round)
	replace("us-west-a", current)
	changingHost.remount(c)
	c.expectFormat(format.First)

	oldHost.awaitWriteBack(t, work, true)
	c.run("upgrade")
	c.expectFormat(format.Newest)
	oldHost.awaitWriteBack(t, work, false)
	newestHost.awaitWriteBack(t, work, true)
	c.awaitCheckpoint("us-west-a", oldHost)
	for _, node := range []string{"us-west-a", blockNode} {
		c.expectRefusal(node, old)
		replace(node, current)
	}

	for _, h := range work {
		h.rest()
	}
	for _, h := range work {
		work.expect(t, h.mount)
	}
	for _, h := range work {
		h.Stop()
	}
	// Nothing is left in a mount's memory now. The release's commands and a new mount of its own still work.
	c.binary = old
	c.run("fsck")
	c.awaitHealthy()
	work.expect(t, c.mount(east))
}

func (c *cluster) expectFormat(want format.Version) {
	c.t.Helper()
	if got := c.status().FormatVersion; got != int(want) {
		c.t.Fatalf("the format version is %d, and should be %d", got, want)
	}
}

// awaitCheckpoint fills the log of the host's region until a node there has taken a new one.
func (c *cluster) awaitCheckpoint(node string, h *host) {
	c.t.Helper()
	file := c.path("data/" + node + "/meta/checkpoint")
	before, _ := os.ReadFile(file)
	testcluster.Eventually(c.t, func() error {
		for range 20 {
			must(c.t, unix.Setxattr(h.path(h.region+"/by-"+h.region), "user.filler", make([]byte, 60_000), 0))
		}
		if now, _ := os.ReadFile(file); bytes.Equal(now, before) {
			return fmt.Errorf("%s has no new checkpoint", node)
		}
		return nil
	})
}

// awaitWriteBack waits for a round of work in which the mount writes back, or for one in which it does not.
func (h *host) awaitWriteBack(t *testing.T, work load, wanted bool) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		before := h.counts(t).WrittenBack
		work.await(t, round)
		if count := h.counts(t).WrittenBack - before; (count > 0) != wanted {
			return fmt.Errorf("the mount in %s has written back %d updates in a round", h.region, count)
		}
		return nil
	})
}

var refusal = regexp.MustCompile(`has format version \d+ and this release reads .*; run the release that wrote it`)

// expectRefusal stops a node, and checks that an old binary says why it won't run there, and changes nothing.
func (c *cluster) expectRefusal(node, old string) {
	t := c.t
	t.Helper()
	c.nodes[node].Stop()
	digests := func() []string {
		return strings.Split(testcluster.Shell(t, c.path("data/"+node), `find . -type f -exec sha256sum {} +`), "\n")
	}
	before := digests()
	refused := testcluster.LaunchProgram(t, old, "node", "--config", c.file(), "--name", node)
	code := refused.Wait()
	if code != 1 || !refusal.MatchString(refused.Log()) {
		t.Errorf("the old binary should have refused to run %s, and exited with %d after:\n%s", node, code, refused.Log())
	}
	after := digests()
	if changed := append(without(before, after), without(after, before)...); len(changed) > 0 {
		t.Errorf("the old binary has changed the directory of %s: %q", node, changed)
	}
}
