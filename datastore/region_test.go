package datastore_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestPutAndGetInEveryStorageMode(t *testing.T) {
	for _, mode := range []config.Storage{config.StorageSync, config.StorageAsync, config.StorageMemory} {
		t.Run(string(mode), func(t *testing.T) {
			c := newCluster(t, 1, "abc", mode)
			client := c.client(1)
			blocks := slices.Concat(randomBlocks(1, 2100, 20), randomBlocks(2, 7, block.MaxSize), randomBlocks(3, 1, 0))
			must(t, client.Put(t.Context(), 1, 0, append(blocks, blocks[0])))
			checkGet(t, client, 1, append(blocks, blocks[5]))
			c.awaitCopies(c.nodes(), len(blocks))

			_, err := client.Get(t.Context(), 0, namesOf(blocks[:1]))
			wantError(t, err, datastore.ErrMissing)
			if files, _ := os.ReadDir(c.regions[1][0].Dir); (len(files) == 0) != (mode == config.StorageMemory) {
				t.Errorf("the node's directory has %d files", len(files))
			}
			usage, err := client.Usage(t.Context(), 1)
			if total := c.regions[1][0].server.Status().DiskTotal; err != nil || usage.TotalBytes != total || usage.FreeBytes == 0 {
				t.Errorf("three copies on disks of %d bytes give %+v, %v", total, usage, err)
			}
		})
	}
}

func TestConcurrentPutsSurviveARestart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageSync)
	client, blocks := c.client(1), mixedBlocks(1)
	var writers sync.WaitGroup
	for i := range blocks {
		writers.Go(func() {
			if err := client.Put(t.Context(), 1, 0, blocks[i/2:i+1]); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	for _, n := range c.nodes() {
		n.stop()
	}
	for _, n := range c.nodes() {
		n.start()
	}
	checkGet(t, c.client(1), 1, blocks)
	client.Close()
	c.awaitCopies(c.nodes(), len(blocks))
}

func TestDeadNodeGetsWhatItMissed(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageSync)
	client, blocks, nodes := c.client(1), mixedBlocks(1), c.regions[1]
	nodes[0].stop()
	must(t, client.Put(t.Context(), 1, 0, blocks))
	checkGet(t, client, 1, blocks)
	_, err := client.Get(t.Context(), 1, []block.Name{{1}})
	wantError(t, err, datastore.ErrUnavailable)
	eventually(t, "both holders noted the debt", func() bool { return short(nodes[1:]) == 2*uint64(len(blocks)) })

	for _, n := range nodes[1:] {
		n.stop()
		n.start()
		if owed := n.server.Status().ShortOfCopies; owed < uint64(len(blocks)) {
			t.Fatalf("after a restart %s owes %d copies", n.Name, owed)
		}
	}
	nodes[0].start()
	c.awaitCopies(nodes, len(blocks))
	nodes[1].stop()
	nodes[2].stop()
	checkGet(t, c.client(1), 1, blocks)
	wantError(t, client.Put(t.Context(), 1, 0, mixedBlocks(2)), datastore.ErrUnavailable)
}

func TestPausedNodeHoldsNothingUp(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageSync)
	client, first, second := c.client(1), mixedBlocks(1), mixedBlocks(2)
	must(t, client.Put(t.Context(), 1, 0, first))
	resume := c.regions[1][0].pause()
	checkGet(t, client, 1, first)
	must(t, client.Put(t.Context(), 1, 0, second))
	checkGet(t, client, 1, second)
	_, err := client.Usage(t.Context(), 1)
	must(t, err)
	eventually(t, "the missing copies showed", func() bool { return short(c.nodes()) > 0 })
	resume()
	c.awaitCopies(c.nodes(), len(first)+len(second))
}

func TestSpareStandsInForADeadHome(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "aabb", config.StorageSync)
	client, blocks, nodes := c.client(1), mixedBlocks(1), c.regions[1]
	nodes[0].stop()
	must(t, client.Put(t.Context(), 1, 0, blocks))
	if held := nodes[1].server.Status().Blocks; held != uint64(len(blocks)) {
		t.Fatalf("the other node of the datacenter has %d blocks", held)
	}
	nodes[2].stop()
	nodes[3].stop()
	checkGet(t, client, 1, blocks)
	eventually(t, "the spare noted its debt", func() bool { return short(nodes[1:2]) > 0 })
	for _, i := range []int{0, 2, 3} {
		nodes[i].start()
	}
	eventually(t, "the home got its blocks", func() bool { return nodes[0].server.Status().Blocks > 0 })
}

func TestReceiptOfASenderThatVanishedBecomesCopies(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageSync)
	n, b := c.regions[1][0], randomBlocks(1, 1, 100)[0]
	peer := rpc.NewPeer(n.Address, c.credentials("client", pki.RoleClient).ClientTLS(n.Name))
	defer peer.Close()
	_, err := blockwire.Put.Call(t.Context(), peer, &blockwire.PutRequest{
		Partition: 1, Blocks: []*blockwire.Block{blockwire.FromBlock(&b, 0)}, Duty: blockwire.Duty_REGION, WillSettle: true,
	})
	must(t, err)
	eventually(t, "the receipt was overdue", func() bool { return short(c.nodes()) > 0 })
	n.stop()
	n.start()
	c.awaitCopies(c.nodes(), 1)
}

func (n *node) damage(data []byte) {
	must(n.t, filepath.WalkDir(filepath.Join(n.Dir, "segments"), func(path string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		if at := bytes.Index(content, data); at >= 0 {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(n.t, err)
			_, err = file.WriteAt([]byte{^content[at]}, int64(at))
			return errors.Join(err, file.Close())
		}
		return err
	}))
}

func TestDamagedCopiesAreNeverReturnedAndAPutMendsThem(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageSync)
	client, blocks := c.client(1), randomBlocks(1, 12, 50_000)
	must(t, client.Put(t.Context(), 1, 0, blocks))
	c.awaitCopies(c.nodes(), len(blocks))
	c.regions[1][2].damage(blocks[3].Data)
	for _, b := range blocks {
		c.regions[1][0].damage(b.Data)
		c.regions[1][1].damage(b.Data)
	}
	checkGet(t, client, 1, blocks[4:])
	_, err := client.Get(t.Context(), 1, namesOf(blocks))
	wantError(t, err, datastore.ErrUnavailable)
	must(t, client.Put(t.Context(), 1, 0, blocks[3:4]))
	checkGet(t, client, 1, blocks)
}

func TestWrongBlockIsRefused(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, "a", config.StorageSync)
	blocks := randomBlocks(1, 2, 100)
	blocks[1].Data[0] ^= 1
	for _, client := range []*datastore.Client{c.client(1), c.client(2)} {
		if err := client.Put(t.Context(), 1, 0, blocks); err == nil || errors.Is(err, datastore.ErrUnavailable) {
			t.Errorf("Put: %v", err)
		}
	}
	if held := c.regions[1][0].server.Status().Blocks; held != 0 {
		t.Errorf("%d blocks were stored", held)
	}
}

func TestFullNodesGiveErrNoSpace(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, "abc", config.StorageMemory)
	for _, n := range c.regions[1][1:] {
		n.stop()
		n.stop = n.serve(func(s *rpc.Server) {
			blockwire.Put.Handle(s, func(context.Context, *blockwire.PutRequest) (*blockwire.PutReply, error) {
				return nil, rpc.Errorf(rpc.CodeNoSpace, "full")
			})
			blockwire.Space.Handle(s, func(context.Context, *blockwire.Empty) (*blockwire.SpaceReply, error) {
				return &blockwire.SpaceReply{}, nil
			})
			blockwire.Relay.Handle(s, func(context.Context, *blockwire.PutRequest) (*blockwire.Empty, error) {
				return nil, rpc.Errorf(rpc.CodeUnavailable, "ask another")
			})
		})
	}
	wantError(t, c.client(1).Put(t.Context(), 1, 0, mixedBlocks(1)), datastore.ErrNoSpace)
	wantError(t, c.client(2).Put(t.Context(), 1, 0, mixedBlocks(1)), datastore.ErrNoSpace)
}
