package e2e

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/testing/history"
	"globalfs/internal/testing/testcluster"
	"globalfs/metareplica/metarpc"
)

// Without it, calls that need no WAN would take all of the processor.
const thinkTime = 10 * time.Millisecond

// The first two files have several writers, and the others one.
var (
	filePartitions = []string{global, west, global, europe}
	roles          = []role{
		{west, []int{0, 1, 2}, []int{0, 1, 2}}, {east, []int{0, 1}, []int{0, 1, 2}}, {europe, []int{0, 3}, []int{0, 1, 2, 3}},
		{west, nil, []int{0, 1, 2, 3}}, {europe, nil, []int{0, 1, 2}}, {europe, nil, []int{0, 2, 3}},
	}
)

type role struct {
	region        string
	writes, reads []int
}

// recording is some clients of one mode at work on files of their own.
type recording struct {
	*history.Recorder
	mode  client.Consistency
	paths []string
}

func connect(t *testing.T, c *testcluster.Cluster, region string, mode client.Consistency) (*client.Client, error) {
	return client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: region, Consistency: mode})
}

// act is one client's whole life.
func (r recording) act(running context.Context, t *testing.T, c *testcluster.Cluster, role role) error {
	files, err := connect(t, c, role.region, r.mode)
	if err != nil {
		return err
	}
	actor := history.Actor{Mode: r.mode, Writable: role.writes, Readable: role.reads, Pause: thinkTime}
	if role.writes != nil {
		actor.WriteShare = 0.7
	}
	for _, path := range r.paths {
		file, err := files.OpenFile(t.Context(), path, os.O_RDWR|os.O_APPEND, 0)
		if err != nil {
			_ = files.Close()
			return err
		}
		actor.Files = append(actor.Files, file)
	}
	r.Run(running, actor)
	return files.Close()
}

func (r recording) check(t *testing.T, final *client.Client) error {
	h, err := r.Finish(func(file int) ([]byte, error) { return final.ReadFile(t.Context(), r.paths[file]) })
	if err != nil {
		return err
	}
	return h.Check()
}

func awaitAppends(t *testing.T, recordings []recording, count int) {
	t.Helper()
	var goals []int
	for _, r := range recordings {
		goals = append(goals, r.Appends()+count)
	}
	testcluster.Eventually(t, func() error {
		for i, r := range recordings {
			if left := goals[i] - r.Appends(); left > 0 {
				return fmt.Errorf("%s has %d appends to go", r.mode, left)
			}
		}
		return nil
	})
}

// All modes run side by side: first in peace, then while a region has no quorum, and while it is cut off.
func TestHistoriesKeepTheGuarantees(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dirs := map[string]string{global: c.NewDir(global), west: c.NewDir(west), europe: c.NewDir(europe)}
	maker, err := connect(t, c, east, client.Strict)
	must(t, err)
	defer func() { must(t, maker.Close()) }()
	var recordings []recording
	var making errgroup.Group
	for _, mode := range []client.Consistency{client.Strong, client.Causal, client.Strict} {
		r := recording{Recorder: history.NewRecorder(filePartitions...), mode: mode}
		for i, partition := range filePartitions {
			dir := fmt.Sprint(dirs[partition], "/", mode, i) // of its own, as a grant covers a directory
			r.paths = append(r.paths, dir+"/values")
			making.Go(func() error {
				return errors.Join(maker.Mkdir(t.Context(), dir, 0o755), maker.WriteFile(t.Context(), dir+"/values", nil, 0o644))
			})
		}
		recordings = append(recordings, r)
	}
	must(t, making.Wait())

	running, stop := context.WithCancel(t.Context())
	var actors sync.WaitGroup
	defer actors.Wait()
	defer stop()
	for _, r := range recordings {
		for _, role := range roles {
			actors.Go(func() {
				if err := r.act(running, t, c, role); err != nil {
					t.Errorf("%s, in %s: %v", r.mode, role.region, err)
				}
			})
		}
	}
	awaitAppends(t, recordings, 20)

	for _, r := range recordings {
		r.AddOutage(history.Span{From: r.Now(), To: math.MaxInt64})
	}
	// Long enough for the others to go on without the region. Waiting for them could get a holder there fenced.
	const faultTime = metarpc.VisibilityWait + 1500*time.Millisecond
	// With no quorum the region falls behind, while its clients still see the others' partitions.
	c.Fault("pause", europe+"-a")
	c.Fault("pause", europe+"-b")
	time.Sleep(faultTime)
	c.Fault("resume", europe+"-a")
	c.Fault("restart", europe+"-b")
	awaitAppends(t, recordings, 10)
	c.Fault("cut", europe)
	time.Sleep(faultTime)
	c.Fault("heal", europe)
	awaitAppends(t, recordings, 10)
	stop()
	actors.Wait()
	for _, r := range recordings {
		if err := r.check(t, maker); err != nil {
			t.Errorf("%s: %v", r.mode, err)
		}
	}
}
