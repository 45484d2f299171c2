//go:build long

package client_test

import (
	"bytes"
	"errors"
	"math"
	"os"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

func TestSlicingAgreesWithAModelForLonger(t *testing.T) {
	t.Parallel()
	runSlicingModel(t, 2, 400)
}

func TestAHandleLastsUntilItsDataIsCollected(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "2", "--nodes", "1", "--wan=false")
	ctx, config := t.Context(), c.Dir.ClusterFile()
	files, err := client.Connect(ctx, client.Options{ClusterFile: config, Region: "us-west"})
	must(t, err)
	t.Cleanup(func() { must(t, files.Close()) })
	dirs := []string{c.NewDir("us-west"), c.NewDir("global")}
	yankAndRemove := func(name string, data []byte) client.Slice {
		f, err := files.OpenFile(ctx, name, os.O_RDWR|os.O_CREATE, 0o644)
		must(t, err)
		_, err = f.Write(data)
		s := yankOf(t, f, 0, int64(len(data)))
		must(t, errors.Join(err, f.Truncate(0), f.Close(), files.Remove(ctx, name)))
		return s
	}
	var kept, lost []client.Slice
	data := noiseOf(1, 700_000)
	for _, dir := range dirs {
		kept, lost = append(kept, yankAndRemove(dir+"/source", data)), append(lost, yankAndRemove(dir+"/source", noiseOf(2, 700_000)))
		must(t, openNew(t, files, dir+"/kept", os.O_WRONLY).Append(kept[len(kept)-1]))
	}

	// These blocks are garbage at one moment and live at the next, while epochs start under the pastes.
	var racing errgroup.Group
	collected, flicker := make(chan struct{}), openNew(t, files, dirs[0]+"/flicker", os.O_RDWR)
	uncached, err := client.Connect(ctx, client.Options{ClusterFile: config, Region: "us-east", NoCache: true})
	must(t, err)
	t.Cleanup(func() { must(t, uncached.Close()) })
	s := yankAndRemove(dirs[0]+"/source", data[:1000])
	racing.Go(func() error {
		for {
			if err := flicker.Paste(0, s); err != nil {
				return err
			}
			if got, err := uncached.ReadFile(ctx, dirs[0]+"/flicker"); !bytes.Equal(got, data[:1000]) {
				return errors.Join(errors.New("the pasted bytes are not there"), err)
			}
			select {
			case <-collected:
				return nil
			default:
				if err := flicker.Truncate(0); err != nil {
					return err
				}
			}
		}
	})
	result := testcluster.Run(t, "gc", "--config", config)
	close(collected)
	if err := racing.Wait(); result.Code != 0 || err != nil && !errors.Is(err, client.ErrCollected) {
		t.Fatalf("gc gave %+v, and the pastes %v", result, err)
	}

	for _, dir := range dirs {
		f := openNew(t, files, dir+"/target", os.O_RDWR)
		for i := range dirs {
			if err := f.Append(kept[i], lost[i]); !errors.Is(err, client.ErrCollected) || !errors.Is(err, syscall.ESTALE) {
				t.Errorf("appending what was collected gave %v", err)
			}
		}
		must(t, f.Append(kept...))
		expectBytes(t, uncached, dir+"/target", slices.Concat(data, data))
	}
	testcluster.MustRun(t, "fsck", "--config", config)
}

func TestAPasteFollowsAFileThatHasMoved(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "global")
	ctx, files, mover := t.Context(), connect(client.Options{}), connect(client.Options{})
	f := openNew(t, files, dir+"/f", os.O_RDWR)
	_, err := f.Write([]byte("ab"))
	must(t, err)
	s := yankOf(t, f, 0, 2)
	for _, partition := range []string{"us-east", "us-west", "global"} {
		must(t, errors.Join(mover.Place(ctx, dir, partition), f.Append(s)))
	}
	expectBytes(t, mover, dir+"/f", []byte("abababab"))
}

func TestAFileOfMoreExtentsThanASliceIsCopiedInParts(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files := t.Context(), connect(client.Options{})
	f := openNew(t, files, dir+"/f", os.O_RDWR)
	_, err := f.Write([]byte("xyz"))
	must(t, errors.Join(err, f.Truncate(4))) // with holes between them, compaction does not merge the extents
	must(t, f.Append(slices.Repeat([]client.Slice{yankOf(t, f, 2, 2)}, client.MaxSliceExtents)...))
	if _, err := f.Yank(0, math.MaxInt64); !errors.Is(err, syscall.E2BIG) {
		t.Errorf("a yank over the limit gave %v", err)
	}
	must(t, files.Copy(ctx, dir+"/f", dir+"/g"))
	expectBytes(t, files, dir+"/g", append([]byte("xyz\x00"), bytes.Repeat([]byte("z\x00"), client.MaxSliceExtents)...))
}
