//go:build long

package e2e

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

const travellers = 4

var stations = []string{"/work", "/" + west + "/work", "/" + east + "/work"}

// churn renames files from partition to partition, and counts up in each partition in turn, until stopped.
func churn(t *testing.T, c *testcluster.Cluster) (stop func()) {
	files, err := client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: west})
	must(t, err)
	count := func(station, n int) error {
		file, err := files.OpenFile(t.Context(), stations[station]+"/count", os.O_CREATE|os.O_WRONLY, 0o644)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(file, "%09d", n)
		return errors.Join(err, file.Sync(), file.Close())
	}
	for i, station := range stations {
		must(t, errors.Join(files.Mkdir(t.Context(), station, 0o755), count(i, 0)))
	}
	going, cancel := context.WithCancel(t.Context())
	var group errgroup.Group
	repeat := func(step func(n int) error) {
		group.Go(func() (err error) {
			for n := 0; err == nil && going.Err() == nil; n++ {
				err = step(n)
			}
			return err
		})
	}
	for i := range travellers {
		name := fmt.Sprint("/traveller", i)
		must(t, files.WriteFile(t.Context(), stations[0]+name, content(name, 1000), 0o644))
		repeat(func(n int) error { return files.Rename(t.Context(), stations[n%3]+name, stations[(n+1)%3]+name) })
	}
	repeat(func(n int) error { return count(n%3, n/3+1) })
	return func() {
		cancel()
		must(t, errors.Join(group.Wait(), files.Close()))
	}
}

func expectOneCut(t *testing.T, root string) {
	t.Helper()
	for i := range travellers {
		name, places := fmt.Sprint("/traveller", i), 0
		for _, station := range stations {
			if err := holds(root+station+name, content(name, 1000)); !errors.Is(err, os.ErrNotExist) {
				must(t, err)
				places++
			}
		}
		if places != 1 {
			t.Errorf("%s is in %d places", name, places)
		}
	}
	var counts [3]int
	for i, station := range stations {
		text, err := os.ReadFile(root + station + "/count")
		must(t, err)
		counts[i], err = strconv.Atoi(string(text))
		must(t, err)
	}
	if counts[0] < counts[1] || counts[1] < counts[2] || counts[2] < counts[0]-1 {
		t.Errorf("the counts %v never stood together", counts)
	}
}

func TestBackupIsOneCutOfABusyCluster(t *testing.T) {
	t.Parallel()
	old := testcluster.Start(t, "--regions", "2", "--nodes", "1")
	stop := churn(t, old)
	var streams []string
	for range 3 {
		streams = append(streams, testcluster.MustRun(t, "backup", "--config", old.Dir.ClusterFile(), "-"))
	}
	stop()
	old.Stop(syscall.SIGTERM)
	c := startSmall(t, "2")
	for _, stream := range streams {
		if r := restoreFrom(t, c, []byte(stream)); r.Code != 0 {
			t.Fatalf("%+v", r)
		}
		expectOneCut(t, c.Path(west))
		testcluster.Shell(t, c.Path(west), "rm -r work */work")
	}
}

func TestCollectionSparesARunningBackup(t *testing.T) {
	t.Parallel()
	c := startSmall(t, "1")
	config := c.Dir.ClusterFile()
	// These are more blocks than a backup reads ahead, and come before the victims.
	testcluster.Shell(t, c.Path(west), `mkdir a; for i in $(seq 3500); do echo $i > a/$i; done; mkdir z`)
	victims := []string{"z/victim", west + "/victim"}
	for _, name := range victims {
		writeSynced(t, c.Path(west, name), content(name, manyBlocks))
	}
	writeSynced(t, c.Path(west, "first"), content("first", manyBlocks))

	backup := exec.CommandContext(t.Context(), testcluster.Binary(t), "backup", "--config", config, "-")
	pipe, err := backup.StdoutPipe()
	must(t, err)
	backup.Stderr = t.Output()
	must(t, backup.Start())
	stalled := bufio.NewReader(pipe)
	_, err = stalled.Peek(1)
	must(t, err)
	for _, name := range victims {
		must(t, os.Remove(c.Path(west, name)))
	}
	testcluster.MustRun(t, "gc", "--config", config)
	stream, err := io.ReadAll(stalled)
	must(t, errors.Join(err, backup.Wait()))
	for _, name := range victims {
		if !bytes.Contains(stream, content(name, manyBlocks)[:1000]) {
			t.Errorf("the backup lacks %s", name)
		}
	}

	testcluster.MustRun(t, "gc", "--config", config)
	eachBlockFile(t, c, "*", func(path string, _ int64) {
		stored, _ := os.ReadFile(path)
		if bytes.Contains(stored, content(victims[0], 1000)) {
			t.Errorf("%s has a block that only the finished backup needed", path)
		}
		if at := bytes.LastIndex(stored, content("first", 1000)); at >= 0 {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(t, err)
			_, err = file.WriteAt([]byte("rot"), int64(at))
			must(t, errors.Join(err, file.Close()))
		}
	})
	dir := testcluster.TempDir(t)
	r := testcluster.Run(t, "backup", "--config", config, filepath.Join(dir, "backup"))
	if r.Code != 1 || !strings.Contains(r.Stderr, `"/first" can't be read at byte 0`) {
		t.Errorf("with a rotten block: %+v", r)
	}
	expectNames(t, dir, "")
}
