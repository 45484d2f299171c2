package swarm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire"
	"globalfs/internal/wire/peerwire"
)

type (
	blockMethod = rpc.Method[peerwire.BlockRequest, peerwire.BlockReply]
	answerer    func(context.Context, blockMethod, *peerwire.BlockRequest) (*peerwire.BlockReply, error)
)

// rogue is a client of the cluster that says that it has blocks, and answers as it likes.
type rogue struct {
	credentials *pki.Credentials
	address     string
	stop        func()
	asks, gets  atomic.Int64
}

func (w *world) rogue(answer answerer, blocks ...block.Block) *rogue {
	r := &rogue{credentials: w.issue("rogue", pki.RoleClient)}
	r.address, r.stop = w.serve(r.credentials, func(s *rpc.Server) {
		for method, count := range map[blockMethod]*atomic.Int64{peerwire.Ask: &r.asks, peerwire.Get: &r.gets} {
			method.Handle(s, func(ctx context.Context, request *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
				count.Add(1)
				return answer(ctx, method, request)
			})
		}
	})
	voice := w.mount(west, func(o *Options) { o.Credentials, o.Cache = r.credentials, nil })
	for _, b := range blocks {
		voice.claim(peerwire.Mount{Address: r.address, Region: int16(west), Datacenter: "near"}, west, b)
	}
	return r
}

func (w *world) dial(credentials *pki.Credentials, m *mount) *rpc.Peer {
	peer := rpc.NewPeer(m.self.Address, credentials.MountTLS("honest"))
	w.t.Cleanup(peer.Close)
	return peer
}

// knowing answers with a true proof, as a peer could that may read the block.
func knowing(b block.Block, reply peerwire.BlockReply) answerer {
	return func(ctx context.Context, _ blockMethod, _ *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
		binding, err := rpc.Binding(ctx)
		signed := reply
		signed.Proof = prove(b.Name, holderLabel, binding)
		return &signed, err
	}
}

func TestAPeerWithoutTheNameGetsNothing(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(2)
	holder, b, private := w.mount(west), blocks[0], blocks[1]
	holder.seed(b)
	holder.cache.Add(private)
	thief := w.issue("rogue", pki.RoleClient)
	peer, tag, privateTag := w.dial(thief, holder), tagOf(b.Name), tagOf(private.Name)
	binding, err := peer.Binding(t.Context())
	must(t, err)
	otherBinding, err := w.dial(thief, holder).Binding(t.Context())
	must(t, err)
	for what, request := range map[string]*peerwire.BlockRequest{
		"no proof":                        {Tag: tag[:]},
		"the tag as proof":                {Tag: tag[:], Proof: tag[:]},
		"a proof made from the tag":       {Tag: tag[:], Proof: prove(block.Name(tag), askerLabel, binding)},
		"another connection's proof":      {Tag: tag[:], Proof: prove(b.Name, askerLabel, otherBinding)},
		"the holder's own proof":          {Tag: tag[:], Proof: prove(b.Name, holderLabel, binding)},
		"another block's proof":           {Tag: tag[:], Proof: prove(private.Name, askerLabel, binding)},
		"the empty name of no share":      {Tag: privateTag[:], Proof: prove(block.Name{}, askerLabel, binding)},
		"a block that it was not offered": {Tag: privateTag[:], Proof: prove(private.Name, askerLabel, binding)},
		"a short tag":                     {Tag: tag[:5]},
	} {
		for _, method := range []blockMethod{peerwire.Ask, peerwire.Get} {
			reply, err := method.Call(t.Context(), peer, request)
			if must(t, err); reply.State != peerwire.State_ABSENT || len(reply.Proof)+len(reply.Salt)+len(reply.Data) > 0 {
				t.Errorf("%s got %v", what, reply)
			}
		}
	}
	// The name does get it, and each upload gives its place back.
	for range 2 * maxUploads {
		reply, err := peerwire.Get.Call(t.Context(), peer, &peerwire.BlockRequest{Tag: tag[:], Proof: prove(b.Name, askerLabel, binding)})
		if must(t, err); !bytes.Equal(reply.Data, b.Data) {
			t.Fatalf("the right proof got %v", reply.State)
		}
	}
}

func TestAProofCannotBeRelayed(t *testing.T) {
	w, b := newWorld(t), newBlocks(1)[0]
	holder := w.mount(west)
	holder.seed(b)
	toHolder := w.dial(w.issue("rogue", pki.RoleClient), holder)
	var mu sync.Mutex
	var overheard []byte
	relay := w.rogue(func(ctx context.Context, _ blockMethod, request *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
		reply, err := peerwire.Get.Call(ctx, toHolder, request)
		if err != nil {
			return nil, err
		}
		mu.Lock()
		defer mu.Unlock()
		overheard, _ = wire.Append(overheard, request)
		overheard, _ = wire.Append(overheard, reply)
		return &peerwire.BlockReply{State: peerwire.State_READY, Proof: request.Proof}, nil // reflected
	}, b)
	reader := w.mount(west, inDatacenter("near"))
	reader.read(west, b)
	mu.Lock()
	defer mu.Unlock()
	if len(overheard) == 0 || bytes.Contains(overheard, b.Name[:8]) || bytes.Contains(overheard, b.Data) {
		t.Errorf("the relay overheard %x", overheard)
	}
	if relay.gets.Load() != 0 || reader.Stats().Avoided != 1 || holder.Stats().Uploads != 1 {
		t.Errorf("the relay was asked for bytes %d times; the reader has %+v, the holder %+v", relay.gets.Load(), reader.Stats(), holder.Stats())
	}
	w.expectServed(0)
}

func TestABadPeerCostsOneTryAndIsThenAvoided(t *testing.T) {
	blocks := newBlocks(3)
	b, other := blocks[0], blocks[2]
	flipped := bytes.Clone(b.Data)
	flipped[0] ^= 1
	ready := func(salt, data []byte) answerer {
		return knowing(b, peerwire.BlockReply{State: peerwire.State_READY, Salt: salt, Data: data})
	}
	for what, answer := range map[string]answerer{
		"flips a bit":         ready(b.Salt[:], flipped),
		"sends another block": ready(other.Salt[:], other.Data),
		"sends no salt":       ready(nil, b.Data),
		"sends too much":      ready(b.Salt[:], make([]byte, block.MaxSize+1)),
		"is always fetching":  knowing(b, peerwire.BlockReply{State: peerwire.State_FETCHING}),
		"is dead":             nil,
		"is always busy": func(ctx context.Context, method blockMethod, r *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
			states := map[blockMethod]peerwire.State{peerwire.Ask: peerwire.State_READY, peerwire.Get: peerwire.State_BUSY}
			return knowing(b, peerwire.BlockReply{State: states[method]})(ctx, method, r)
		},
		"stalls, then has nothing": func(ctx context.Context, _ blockMethod, _ *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
			pace.Sleep(ctx, 300*time.Millisecond)
			return &peerwire.BlockReply{}, nil
		},
		"never answers": func(ctx context.Context, _ blockMethod, _ *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		},
	} {
		t.Run(what, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			bad := w.rogue(answer, blocks[:2]...)
			if answer == nil {
				bad.stop()
			}
			reader := w.mount(west)
			reader.setPatience(time.Second)
			reader.read(west, b)
			if stats := reader.Stats(); stats.Avoided != 1 || stats.Downloaded != 0 {
				t.Errorf("the reader has %+v", stats)
			}
			for _, id := range reader.peers.records.Keys() {
				reader.peers.records.Add(id, record{1, time.Now().Add(time.Hour)}) // however slow this machine is
			}
			reader.peers.close()
			if reader.read(west, blocks[1]); len(reader.peers.connections) > 0 {
				t.Error("the reader turned to it again")
			}
			w.expectServed(2)
		})
	}
}

func TestNewAddressesDoNotHelpALiar(t *testing.T) {
	w := newWorld(t)
	reader := w.mount(west)
	for i := range maxLiars + 1 {
		b := newBlocks(1)[0]
		liar := w.rogue(knowing(b, peerwire.BlockReply{State: peerwire.State_READY}), b)
		if reader.read(west, b); (liar.asks.Load() > 0) != (i < maxLiars) {
			t.Errorf("address %d was asked %d times", i, liar.asks.Load())
		}
	}
}

func TestAFalseAnnouncementDoesNotHarmTheMountThatItNames(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(2)
	holder, reader := w.mount(west), w.mount(west)
	holder.seed(blocks[1])
	w.mount(west, func(o *Options) { o.Credentials = w.issue("rogue", pki.RoleClient) }).claim(holder.self, west, blocks[0])
	reader.read(west, blocks[0])
	reader.read(west, blocks[1])
	w.expectServed(1)
}

func TestOnlyTheClustersValidCertificatesPass(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(3)
	holder, reader := w.mount(west), w.mount(west)
	holder.seed(blocks...)
	reader.read(west, blocks[0])
	w.expectServed(0)
	holder.options.Credentials.Distrust(reader.options.Credentials.Certificate().Serial)
	reader.read(west, blocks[1]) // on the connection that is open
	w.expectServed(1)

	wary := w.mount(west)
	wary.options.Credentials.Distrust(holder.options.Credentials.Certificate().Serial)
	wary.read(west, blocks[2])
	w.expectServed(1)

	for what, peer := range map[string]*rpc.Peer{
		"a stranger":                  w.dial(newWorld(t).issue("honest", pki.RoleClient), holder),
		"one that expects a node":     rpc.NewPeer(holder.self.Address, w.issue("other", pki.RoleClient).AnyNodeTLS()),
		"one that expects some other": rpc.NewPeer(holder.self.Address, w.issue("other", pki.RoleClient).MountTLS("other")),
	} {
		if _, err := peer.Binding(t.Context()); !errors.Is(err, rpc.ErrUntrusted) {
			t.Errorf("%s got %v", what, err)
		}
		peer.Close()
	}
}

func TestUploadsAtOnceAreBounded(t *testing.T) {
	w, b := newWorld(t), newBlocks(1)[0]
	holder := w.mount(west)
	holder.seed(b)
	for range maxUploads {
		holder.uploads.slots <- struct{}{}
	}
	_, err := w.mount(west).converse(t.Context(), w.dial(w.issue("other", pki.RoleClient), holder), &Fetch{Name: b.Name, tag: tagOf(b.Name)}, 0)
	if !errors.Is(err, errBusy) {
		t.Errorf("one more upload got %v", err)
	}
}

func FuzzRequestsOfPeers(f *testing.F) {
	w, b := newWorld(f), newBlocks(1)[0]
	holder, tag := w.mount(west), tagOf(b.Name)
	holder.seed(b)
	peer := w.dial(w.issue("rogue", pki.RoleClient), holder)
	f.Add(tag[:], tag[:], int64(0))
	f.Add([]byte{}, fmt.Append(nil, "proof"), int64(-1))
	f.Fuzz(func(t *testing.T, tag, proof []byte, attempt int64) {
		reply, err := peerwire.Get.Call(t.Context(), peer, &peerwire.BlockRequest{Tag: tag, Proof: proof, Attempt: attempt})
		if must(t, err); reply.State != peerwire.State_ABSENT || len(reply.Data) > 0 {
			t.Errorf("it got %v", reply)
		}
	})
}

// The peer knows the name, so that whatever it sends is looked at.
func FuzzRepliesOfPeers(f *testing.F) {
	w, b := newWorld(f), block.New(block.Key{1}, []byte("the block"))
	var next atomic.Pointer[peerwire.BlockReply]
	bad := w.rogue(func(ctx context.Context, method blockMethod, r *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
		if method == peerwire.Ask {
			return knowing(b, peerwire.BlockReply{State: peerwire.State_READY})(ctx, method, r)
		}
		return knowing(b, *next.Load())(ctx, method, r)
	})
	reader := w.mount(west)
	peer := rpc.NewPeer(bad.address, reader.options.Credentials.MountTLS("rogue"))
	f.Cleanup(peer.Close)
	for _, data := range [][]byte{b.Data, b.Data[1:], nil} {
		seed, err := wire.Marshal(&peerwire.BlockReply{State: peerwire.State_READY, Salt: b.Salt[:], Data: data})
		must(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		reply := &peerwire.BlockReply{}
		if wire.Unmarshal(encoded, reply) != nil {
			return
		}
		next.Store(reply)
		got, err := reader.converse(t.Context(), peer, &Fetch{Name: b.Name, tag: tagOf(b.Name)}, 0)
		right := reply.State == peerwire.State_READY && bytes.Equal(reply.Salt, b.Salt[:]) && bytes.Equal(reply.Data, b.Data)
		if right && err != nil || err == nil && (got.Salt != b.Salt || !bytes.Equal(got.Data, b.Data)) {
			t.Errorf("%v gave %q, %v", reply, got.Data, err)
		}
	})
}
