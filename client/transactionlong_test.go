//go:build long

package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"globalfs/client"
	"globalfs/internal/testcluster"
)

func TestLargeTransactionCommits(t *testing.T) {
	const dirs, filesEach, pieces = 100, 100, 40_000
	s, ctx := newStage(t), t.Context()
	s.put(s.near+"/seed", "a")
	must(t, s.own.Truncate(ctx, s.near+"/seed", 2)) // with holes between them, compaction does not merge the extents
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		seed, err := tx.Open(s.near + "/seed")
		must(t, err)
		piece, err := seed.Yank(0, 2)
		must(t, err)
		scattered, err := tx.OpenFile(s.near+"/scattered", os.O_WRONLY|os.O_CREATE, 0o644)
		for i := 0; i < pieces && err == nil; i++ {
			err = scattered.Append(piece)
		}
		for i := 0; i < dirs*filesEach && err == nil; i++ {
			dir := fmt.Sprint(s.far, "/", i/filesEach)
			if i%filesEach == 0 {
				err = tx.Mkdir(dir, 0o755)
			}
			err = errors.Join(err, tx.WriteFile(fmt.Sprint(dir, "/", i), []byte("x"), 0o644))
		}
		return errors.Join(err, tx.Copy(s.near+"/scattered", s.near+"/copy"))
	}))
	s.has(s.near+"/copy", string(bytes.Repeat([]byte("a\x00"), pieces)))
	s.has(fmt.Sprint(s.far, "/", dirs-1, "/", dirs*filesEach-1), "x")

	// Copies take few steps, and many extents.
	sources := make([]string, 8)
	for i := range sources {
		sources[i] = s.near + "/copy"
	}
	must(t, fails(s.own.Transact(ctx, func(tx *client.Tx) error { return tx.Concat(s.near+"/huge", sources, 0o644) }), client.ErrTooLarge))
	s.lacks(s.near + "/huge")
}

func TestTransactionOutlastsTheCollectionOfItsBlocks(t *testing.T) {
	s, ctx, runs := newStage(t), t.Context(), 0
	collect := func() { testcluster.MustRun(t, "gc", "--config", s.cluster.Dir.ClusterFile()) }
	s.put(s.near+"/doomed", "of which only a slice is left")
	var gone client.Slice
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		f, err := tx.Open(s.near + "/doomed")
		must(t, err)
		gone, err = f.Yank(0, 100)
		return errors.Join(err, f.Close(), tx.Truncate(s.near+"/doomed", 0))
	}))

	data := make([]byte, 9<<20) // more than a transaction keeps in memory
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		err := tx.WriteFile(s.near+"/f", data, 0o644)
		if runs++; runs == 1 {
			collect()
		}
		return err
	}))
	if s.has(s.near+"/f", string(data)); runs != 2 {
		t.Errorf("the function ran %d times, although its first blocks were collected", runs)
	}

	must(t, fails(s.own.Transact(ctx, func(tx *client.Tx) error {
		f, err := tx.OpenFile(s.near+"/pasted", os.O_WRONLY|os.O_CREATE, 0o644)
		must(t, err)
		return f.Append(gone)
	}), client.ErrCollected))
	s.lacks(s.near + "/pasted")
	testcluster.MustRun(t, "fsck", "--config", s.cluster.Dir.ClusterFile())
}
