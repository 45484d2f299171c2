// Package discovery finds the addresses of a cluster's nodes: from seeds, or in ZooKeeper.
//
// All that it learns is a hint. The handshake says who answers at an address, and the roster who is a member.
// So nothing that runs waits for ZooKeeper, and nothing in ZooKeeper can mislead it.
package discovery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
)

const (
	// How long a command waits for ZooKeeper's first answer: with other addresses to try, and without.
	briefWait  = 2 * time.Second
	longWait   = 10 * time.Second
	retryDelay = 250 * time.Millisecond
	quietTime  = 3 * time.Second
)

// Options describe the process that looks for nodes.
type Options struct {
	File        *config.Cluster
	Credentials *pki.Credentials
	Region      string       // whose addresses it uses; if empty, each node's own
	Self        *config.Node // the node that it is, and registers as
	Log         *slog.Logger // nil discards
}

// Finder follows ZooKeeper, if the file names one. Until Close, every connection that the process makes
// to a node also tries the address at which that node last registered.
type Finder struct {
	Options
	book    book
	heard   chan struct{} // closed once ZooKeeper has answered, or each of its servers has failed
	stop    func()
	workers sync.WaitGroup
}

// Start does not wait.
func Start(o Options) *Finder {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	f := &Finder{Options: o, heard: make(chan struct{}), stop: func() {}}
	if o.File.ZooKeeper == nil {
		close(f.heard)
		return f
	}
	f.book.credentials, f.book.region = o.Credentials, o.Region
	ctx, cancel := context.WithCancel(context.Background())
	removeHints := rpc.AddHints(f.book.hints)
	f.stop = func() { removeHints(); cancel() }
	f.workers.Go(func() { f.follow(ctx) })
	return f
}

// Close ends a node's registration too.
func (f *Finder) Close() {
	f.stop()
	f.workers.Wait()
}

// Find returns the cluster file. If that lists no nodes, it returns the one that would list the members.
func (f *Finder) Find(ctx context.Context) (*config.Cluster, error) {
	if len(f.File.Seeds) > 0 {
		if found, err := f.ask(ctx, f.File.Seeds); err == nil || f.File.ZooKeeper == nil {
			return found, err
		}
	}
	wait := longWait
	if f.File.ListsNodes() {
		wait = briefWait
	}
	select {
	case <-f.heard:
	case <-time.After(wait):
	case <-ctx.Done():
	}
	if f.File.ListsNodes() {
		return f.File, nil
	}
	addresses, err := f.book.all()
	if err != nil {
		return nil, fmt.Errorf("cannot find the nodes of %s: %w", f.File.Name, err)
	}
	return f.ask(ctx, addresses)
}

// Await is Find for a process that waits for the nodes while ctx lasts.
func (f *Finder) Await(ctx context.Context) (*config.Cluster, error) {
	if f.File.ListsNodes() {
		return f.File, nil
	}
	var failure error
	for start, logged := time.Now(), false; ; {
		found, err := f.Find(ctx)
		if err == nil || rpc.CodeOf(err) == rpc.CodeDenied || errors.Is(err, rpc.ErrUntrusted) {
			return found, err
		}
		if failure == nil || ctx.Err() == nil {
			failure = err
		}
		if !logged && time.Since(start) > quietTime {
			f.Log.Warn("waiting to find the nodes", "why", failure)
			logged = true
		}
		if !pace.Sleep(ctx, retryDelay) {
			return nil, fmt.Errorf("%w: %w", failure, ctx.Err())
		}
	}
}

// ask takes the word of the first node that answers. If its roster is old, the others correct that later.
func (f *Finder) ask(ctx context.Context, addresses []string) (*config.Cluster, error) {
	var calls sync.WaitGroup
	defer calls.Wait()
	ctx, cancel := context.WithTimeout(ctx, roster.AnswerTimeout)
	defer cancel()
	rosters, failures := make(chan *roster.Roster, len(addresses)), make([]error, len(addresses))
	for i, address := range addresses {
		calls.Go(func() {
			members, err := f.askOne(ctx, address)
			failures[i] = err
			rosters <- members
		})
	}
	for range addresses {
		if members := <-rosters; members != nil {
			found := roster.View(f.File, members)
			found.Version, found.LastRegion = 0, 0
			return found, nil
		}
	}
	return nil, f.explain(addresses, failures)
}

// explain picks the failure that says most. A refused certificate is final only if most nodes refuse it.
func (f *Finder) explain(addresses []string, failures []error) error {
	isUntrusted := func(err error) bool { return errors.Is(err, rpc.ErrUntrusted) }
	others := slices.DeleteFunc(slices.Clone(failures), isUntrusted)
	if 2*len(others) < len(failures) {
		return failures[slices.IndexFunc(failures, isUntrusted)]
	}
	answered := slices.IndexFunc(others, func(err error) bool { return rpc.CodeOf(err) != 0 || errors.Is(err, roster.ErrUnfounded) })
	return fmt.Errorf("no node of %s says who the members are: %w; check that one runs at %s",
		f.File.Name, others[max(answered, 0)], strings.Join(addresses[:min(len(addresses), 3)], " or "))
}

func (f *Finder) askOne(ctx context.Context, address string) (*roster.Roster, error) {
	peer := rpc.NewPeer(address, f.Credentials.AnyNodeTLS())
	defer peer.Close()
	reply, err := roster.Watch.Call(ctx, peer, &rosterwire.WatchRequest{Located: true})
	if err != nil {
		return nil, err
	}
	if reply.Roster == nil {
		return nil, roster.ErrUnfounded
	}
	if err := roster.Check(reply.Roster); err != nil {
		return nil, err
	}
	return reply.Roster, nil
}
