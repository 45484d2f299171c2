package release

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// What a recording has, besides its tree.
const (
	cachedFile       = "logged/large"
	publicFile       = "logged/public/file"
	displacedFile    = "displaced"
	deliveredPlace   = "half-placed"
	undeliveredPlace = "packed"

	sliceSource              = "us-west/logged/sparse"
	sliceOffset, sliceLength = 12_345, 1 << 20
)

// open returns the cluster that the release has left, which does not run yet.
func (r recording) open(t *testing.T) *cluster {
	t.Helper()
	c := newCluster(t, r.unpack(t))
	c.adopt(c.file())
	return c
}

func TestWhatAReleaseStoredOpensWhole(t *testing.T) {
	eachRecording(t, func(t *testing.T, r recording) {
		c := r.open(t)
		c.startAll()
		r.expectWhole(c)
	})
}

// expectWhole checks a cluster of which no mount has been started since the recording.
func (r recording) expectWhole(c *cluster) {
	t := c.t
	// The mount that crashed comes first: only its successor can free what it held at once.
	m := c.mount(west, "--cache-dir", c.path("cache"), "--shared-cache", c.path("shared-cache"))
	files := c.connect(client.Options{})
	defer func() { must(t, files.Close()) }()
	expectJournalMerged(t, m)
	expectCached(t, m)
	expectLastWrites(t, m, files)

	tree := r.lines(t, treeFile)
	expectTree(t, "the tree in "+west, describeTree(t, m, files), tree, "")
	for _, region := range []string{east, europe} {
		other := c.mount(region)
		expectTree(t, "the tree in "+region, describeTree(t, other, files), tree, "")
		other.Stop()
	}
	c.run("fsck")
	expectSliceToPaste(c, files)
	expectCredentials(c)

	expectPlacesToGoOn(t, files)
	expectTree(t, "the tree after its places", describeTree(t, m, files), tree, ` (placed|times)=\S+`)
	m.Stop()
}

func expectText(t *testing.T, m mount, texts map[string]string) {
	t.Helper()
	for name, want := range texts {
		if got := readFile(t, m.path(name)); string(got) != want {
			t.Errorf("%s holds %.100q, and should hold %.100q", name, got, want)
		}
	}
}

var conflictTime = regexp.MustCompile(`\d{8}T[\d.]+Z`)

func expectJournalMerged(t *testing.T, m mount) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		c := m.counts(t)
		if c.JournalWaiting > 0 || c.JournalMerged == 0 {
			return fmt.Errorf("the journal is not merged: %+v", c)
		}
		return nil
	})
	got := testcluster.Shell(t, m.path("eu-west/changing"), `export LC_ALL=C
		find . -mindepth 1 -printf '%P %y %m %U:%G\n' | sort
		grep -a . contested* edited replaced made/{link,symlink,cued,truncated}
		stat -c '%n %h %s' linked made/allocated; stat -c %Y made/new; getfattr -d made/new
		"$1" info made/cued | grep cues`, testcluster.Binary(t))
	got = conflictTime.ReplaceAllString(got, "TIME")
	if want := string(readFile(t, "testdata/merged.txt")); got != want {
		t.Errorf("the journal was merged into:\n%s\nand should have given:\n%s", got, want)
	}
	expectText(t, m, map[string]string{"us-east/changing/merged": "merged\n", "us-east/changing/merged-link": "merged\n"})
}

func expectCached(t *testing.T, m mount) {
	t.Helper()
	for _, name := range []string{cachedFile, publicFile} {
		before := m.counts(t).BytesFromServers
		readFile(t, m.path(name))
		if fetched := m.counts(t).BytesFromServers - before; fetched > 0 {
			t.Errorf("%d bytes of %s were fetched, though the release had cached it", fetched, name)
		}
	}
}

// expectLastWrites checks what was fsynced just before the crash, while eu-west was cut off.
func expectLastWrites(t *testing.T, m mount, files *client.Client) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		placement, err := files.Placement(t.Context(), "changing/homeward")
		if err == nil && placement.Partition != europe {
			return fmt.Errorf("a displaced file is not at its site: %+v", placement)
		}
		return err
	})
	var owed strings.Builder
	for line := range 40 {
		fmt.Fprintf(&owed, "owed %0999d\n", line+1)
	}
	expectText(t, m, map[string]string{
		"changing/owed": owed.String(), "changing/homeward": "homeward\n", "us-west/changing/held/file": "held\n", lockedFile: "open",
	})
	must(t, holdLocks(t, m).Close())
}

func expectSliceToPaste(c *cluster, files *client.Client) {
	t, ctx := c.t, c.t.Context()
	var slice client.Slice
	must(t, slice.UnmarshalBinary(readFile(t, c.path("slice"))))
	source, err := files.ReadFile(ctx, sliceSource)
	must(t, err)
	for _, name := range []string{"us-west/changing/pasted", "changing/pasted"} {
		file, err := files.OpenFile(ctx, name, os.O_CREATE|os.O_WRONLY, 0o644)
		must(t, err)
		must(t, errors.Join(file.Paste(0, slice), file.Close()))
		pasted, err := files.ReadFile(ctx, name)
		must(t, err)
		if !bytes.Equal(pasted, source[sliceOffset:][:sliceLength]) {
			t.Errorf("the slice has put other bytes in %s than were yanked", name)
		}
	}
}

func expectCredentials(c *cluster) {
	t, ctx := c.t, c.t.Context()
	c.run("cert", "issue", "later", "--root")
	// The owners are those of a test that runs as root.
	const nobody = 65534
	for file, owner := range map[string]uint32{"client": nobody, "clients/alice": nobody, "clients/host": 0, "clients/later": 0} {
		files := c.connect(client.Options{CredentialsFile: c.path("credentials/" + file + ".pem")})
		name := path.Join(west, changing, "by-"+path.Base(file))
		must(t, files.WriteFile(ctx, name, nil, 0o644))
		info, err := files.Stat(ctx, name)
		must(t, errors.Join(err, files.Close()))
		if got := info.Sys().(*syscall.Stat_t).Uid; got != owner {
			t.Errorf("root with %s.pem acts as %d, and should as %d", file, got, owner)
		}
	}
	limited, stop := context.WithTimeout(ctx, testcluster.Patience)
	defer stop()
	_, err := client.Connect(limited, client.Options{ClusterFile: c.file(), Region: west, CredentialsFile: c.path("credentials/clients/revoked.pem")})
	if err == nil || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("a revoked certificate gave: %v", err)
	}
}

func expectPlacesToGoOn(t *testing.T, files *client.Client) {
	t.Helper()
	const treeBytes = 100_000
	for _, dir := range []string{"checkpointed", "logged"} {
		for _, tree := range []string{deliveredPlace, undeliveredPlace} {
			var copied int64
			name := path.Join(dir, tree)
			must(t, files.PlaceWithProgress(t.Context(), name, west, func(progress client.PlaceProgress) { copied = progress.Bytes }))
			if tree == deliveredPlace && copied >= treeBytes {
				t.Errorf("the place of %s began afresh, and copied %d bytes", name, copied)
			}
			placement, err := files.Placement(t.Context(), name+"/below/round-1")
			must(t, err)
			if placement.Partition != west {
				t.Errorf("%s is in %s after its place", name, placement.Partition)
			}
		}
	}
}

func TestAReleasesBackupRestoresWhole(t *testing.T) {
	eachRecording(t, func(t *testing.T, r recording) {
		c := r.open(t)
		testcluster.MustRun(t, "verify", c.path("backup"))
		testcluster.MustRun(t, "verify", c.path("region-backup"))
		must(t, errors.Join(os.RemoveAll(c.path("data")), os.RemoveAll(c.path("credentials"))))
		c.run("init")
		c.startAll()
		c.run("restore", c.path("backup"))
		files := c.connect(client.Options{})
		defer func() { must(t, files.Close()) }()
		expectTree(t, "the restored tree", describeTree(t, c.mount(west), files), r.lines(t, treeFile), ` ino=\S+`)
	})
}
