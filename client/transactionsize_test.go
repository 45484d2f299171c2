// The race detector makes these commits ten times slower, which is past the 15 s that a client waits for one.

//go:build !race

package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"testing"

	"globalfs/client"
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
