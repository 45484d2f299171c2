//go:build long

package client_test

import (
	"errors"
	"math/rand/v2"
	"os"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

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
