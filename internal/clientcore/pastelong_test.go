//go:build long

package clientcore

import (
	"bytes"
	"errors"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
	"globalfs/metareplica/namespace"
)

func TestAPasteThatACollectionOvertakesIsStampedAgain(t *testing.T) {
	succeed := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, config := t.Context(), testcluster.Start(t, "--regions", "1", "--nodes", "1").Dir.ClusterFile()
	options, err := LoadOptions(config, "", "us-west", nil)
	succeed(err)
	options.NoCache, options.NoDelegations = true, true
	c, err := Open(ctx, options)
	succeed(err)
	t.Cleanup(func() { succeed(c.Close()) })
	create := func(name string) *File {
		attr, err := c.Create(ctx, &namespace.Caller{}, Root, name, NewInode{Mode: syscall.S_IFREG | 0o644})
		succeed(err)
		f, err := c.OpenCreated(ctx, &namespace.Caller{}, attr)
		succeed(err)
		return f
	}
	target, sources, pastes := create("target"), map[string]*File{}, map[string]*pasting{}
	for _, name := range []string{"kept", "lost"} {
		sources[name] = create(name)
		_, err := sources[name].Write(ctx, []byte(name), 0, false)
		succeed(err)
		piece, _, err := sources[name].Yank(ctx, 0, 4)
		succeed(err)
		pastes[name] = target.newPasting(target.Opener(), 0, true, []Slice{piece})
		succeed(pastes[name].prepare(ctx))
	}
	_, err = sources["lost"].Truncate(ctx, 0)
	succeed(err)
	testcluster.MustRun(t, "gc", "--config", config)

	for name, want := range map[string]error{"kept": nil, "lost": ErrCollected} {
		if done, err := pastes[name].send(ctx); done || err != nil {
			t.Fatalf("with a stale stamp, the paste of what was %s gave %v, %v", name, done, err)
		}
		if err := pastes[name].run(ctx); !errors.Is(err, want) {
			t.Errorf("the next try for what was %s gave %v", name, err)
		}
	}
	got := make([]byte, 16)
	if n, _, err := target.ReadAt(ctx, got, 0, AnyVersion); err != nil || !bytes.Equal(got[:n], []byte("kept")) {
		t.Errorf("the file has %q, %v", got[:n], err)
	}
}
