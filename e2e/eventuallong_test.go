//go:build long

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path"
	"regexp"
	"syscall"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// The first call after the cut finds the partition still thought to be there, so it is sent and left in doubt.
func TestACutOffRegionWritesGlobalFilesAndLosesNobodysWrites(t *testing.T) {
	t.Parallel()
	for name, first := range map[string]func(ours func(string) string) error{
		"remove":   func(ours func(string) string) error { return os.Remove(ours("contested")) },
		"truncate": func(ours func(string) string) error { return os.Truncate(ours("contested"), 0) },
		"append":   func(func(string) string) error { return nil },
		"create":   func(ours func(string) string) error { return os.WriteFile(ours("new"), nil, 0o644) },
	} {
		t.Run(name, func(t *testing.T) {
			c := testcluster.Shared(t)
			dir := c.NewDir(global)
			ours := func(name string) string { return c.Path(europe, hastily, dir, name) }
			writeSynced(t, c.Path(west, dir, "contested"), []byte("old"))
			writeSynced(t, c.Path(europe, dir, "log"), []byte("old"))
			must(t, holds(c.Path(europe, patiently, dir, "contested"), []byte("old")))
			log, err := os.OpenFile(ours("log"), os.O_RDWR|os.O_APPEND, 0)
			must(t, err)
			defer log.Close()
			if name != "append" { // which finds the file held, and is written back
				must(t, errors.Join(holds(c.Path(west, dir, "log"), []byte("old")), holds(c.Path(west, dir, "contested"), []byte("old"))))
				_, err = os.ReadDir(c.Path(west, dir))
				must(t, err)
			}

			c.Fault("cut", europe)
			must(t, errors.Join(first(ours), appendSynced(log, " one")))
			writeSynced(t, ours("new"), []byte("ours"))
			must(t, errors.Join(holds(ours("log"), []byte("old one")), holds(ours("new"), []byte("ours"))))
			want := []string{"old"}
			if name == "remove" || name == "truncate" {
				want = map[string][]string{"remove": {"old theirs"}, "truncate": {"old theirs", ""}}[name]
				testcluster.Eventually(t, func() error { return os.Chmod(c.Path(west, dir, "contested"), 0o644) })
				theirs, err := os.OpenFile(c.Path(west, dir, "contested"), os.O_WRONLY|os.O_APPEND, 0)
				must(t, err)
				must(t, errors.Join(appendSynced(theirs, " theirs"), theirs.Close()))
			}

			c.Mend()
			must(t, appendSynced(log, " two"))
			awaitMerge(t, c, europe)
			for _, region := range []string{west, europe} {
				at := func(name string) string { return c.Path(region, dir, name) }
				testcluster.Eventually(t, func() error {
					return errors.Join(hasVersions(at("log"), europe, "old one two"), hasVersions(at("new"), europe, "ours"), hasVersions(at("contested"), europe, want...))
				})
			}
		})
	}
}

func appendSynced(file *os.File, text string) error {
	_, err := file.WriteString(text)
	return errors.Join(err, file.Sync())
}

func TestAReplicaWithoutAQuorumIsReadUnderTheCue(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(europe)
	writeSynced(t, c.Path(europe, dir, "f"), []byte("never seen in the west"))
	c.AwaitHealthy()
	c.Fault("kill", europe+"-a")
	c.Fault("kill", europe+"-b")
	testcluster.Eventually(t, func() error {
		return holds(c.Path(west, ".EventualConsistency/.MaxTime=2000", dir, "f"), []byte("never seen in the west"))
	})
	if _, err := os.Stat(c.Path(west, ".MaxTime=500", dir, "f")); !errors.Is(err, syscall.ETIMEDOUT) && !errors.Is(err, syscall.EHOSTUNREACH) {
		t.Errorf("without the cue: %v", err)
	}

	// Nothing is waited for now, however long the limit is: a hundred waits would outlast the test.
	c.Fault("cut", europe)
	_, _ = os.Stat(c.Path(west, hastily, dir, "f"))
	for i := range 100 {
		writeSynced(t, c.Path(west, patiently, dir, fmt.Sprint(i)), []byte("ours"))
	}
	c.Mend()
	testcluster.Eventually(t, func() (err error) {
		for i := range 100 {
			err = errors.Join(err, holds(c.Path(europe, dir, fmt.Sprint(i)), []byte("ours")))
		}
		return err
	})
}

func TestWhatASilentMountHoldsIsReadAsItWasCommitted(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	must(t, os.Mkdir(c.Path(europe, dir, "held"), 0o755))
	writeSynced(t, c.Path(europe, dir, "held/f"), []byte("committed"))
	c.Fault("pause", "mount-"+europe)
	// Without the cue, this waits for longer than that until the holder counts as silent.
	must(t, holds(c.Path(west, ".EventualConsistency/.MaxTime=1500", dir, "held/f"), []byte("committed")))
}

func TestUmountWaitsForTheJournalAndPathsWithoutTheCuePassItBy(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	plain := func(name string) string { return c.Path(europe, dir, name) }
	ours := func(name string) string { return c.Path(europe, hastily, dir, name) }
	writeSynced(t, c.Path(europe, patiently, dir, "old"), []byte("old"))
	c.Fault("cut", europe)
	must(t, os.Mkdir(ours("sub"), 0o755))
	writeSynced(t, ours("sub/f"), []byte("ours"))
	writeSynced(t, ours("old"), []byte("ours"))

	if _, err := os.Stat(plain("sub")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without the cue, a directory in the journal gives %v", err)
	}
	must(t, holds(plain("old"), []byte("old")))
	for _, err := range []error{
		os.Rename(ours("sub/f"), plain("f")), os.Rename(ours("old"), plain("f")), os.Link(ours("sub/f"), plain("f")), os.Rename(plain("old"), ours("sub/g")),
	} {
		if !errors.Is(err, syscall.EXDEV) {
			t.Errorf("between the journal and a path without the cue: %v", err)
		}
	}
	if stats := testcluster.MustRun(t, "stats", c.Path(europe)); !regexp.MustCompile(`in the journal now .* in [1-9]\d* updates`).MatchString(stats) {
		t.Errorf("stats shows\n%s", stats)
	}
	expectError(t, testcluster.Run(t, "umount", c.Path(europe)), 1, "not merged", "--force")
	c.Mend()
	awaitMerge(t, c, europe)
	must(t, os.Rename(c.Path(europe, patiently, dir, "sub/f"), plain("f")))
	must(t, holds(plain("f"), []byte("ours")))
}

func TestAProgramLeavesItsJournalToTheNextWithItsCacheDirectory(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir, options := c.NewDir(europe), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: west, CacheDir: t.TempDir()}
	files, err := client.Connect(t.Context(), options)
	must(t, err)
	_, err = files.Stat(t.Context(), path.Join(patiently, dir))
	must(t, err)
	c.Fault("cut", europe)
	must(t, files.WriteFile(t.Context(), path.Join(hastily, dir, "f"), []byte("ours"), 0o644))
	if err := files.Close(); !errors.Is(err, client.ErrUnmerged) {
		t.Errorf("closing gave %v", err)
	}

	c.Mend()
	files, err = client.Connect(t.Context(), options)
	must(t, err)
	testcluster.Eventually(t, func() error {
		if waiting := files.Stats().JournalUpdatesWaiting; waiting > 0 {
			return fmt.Errorf("%d updates wait", waiting)
		}
		return hasVersions(c.Path(europe, dir, "f"), west, "ours")
	})
	must(t, files.Close())
}
