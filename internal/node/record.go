package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"time"

	"globalfs/internal/base/smallfile"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire"
	"globalfs/internal/wire/rosterwire"
)

// A record's file has the format version of its node's whole disk, so that no older release starts on that.
func recordFormat(version format.Version) smallfile.Format {
	return smallfile.Format{Kind: "membership", Version: int(version)}
}

// record is what a node knows of the cluster's members, and of its own place among them.
type record struct {
	file        *config.Cluster
	live        *config.Live
	path        string // empty if nothing is kept on disk
	log         *slog.Logger
	credentials *pki.Credentials

	mu     sync.Mutex
	state  rosterwire.Record
	format format.Version // of the file; it never falls
}

func newTicket() int64 { return rand.Int64N(math.MaxInt64) + 1 }

// openRecord starts a new record if there is none. With files of metadata, that is not a new node's.
func openRecord(c Config, credentials *pki.Credentials, hasMetadata bool) (*record, error) {
	r := &record{file: c.Cluster, live: config.NewLive(c.Cluster), log: c.Log, credentials: credentials}
	err := fs.ErrNotExist
	var body []byte
	if c.Cluster.Storage != config.StorageMemory {
		r.path = filepath.Join(c.Self.Dir, "membership")
		var version int
		body, version, err = recordFormat(format.Newest).ReadSince(int(format.First), r.path)
		r.format = format.Version(version)
	}
	if err == nil {
		err = wire.Unmarshal(body, &r.state)
	}
	switch {
	case errors.Is(err, smallfile.ErrDamaged):
		c.Log.Error("the record of this node's membership is damaged; it joins the cluster anew", "file", r.path)
		fallthrough
	case errors.Is(err, fs.ErrNotExist):
		veteran := hasMetadata || errors.Is(err, smallfile.ErrDamaged)
		return r, r.update(func(state *rosterwire.Record) { state.Ticket, state.Veteran = newTicket(), veteran })
	case err == nil && r.state.Roster != nil:
		r.takeUp()
	}
	return r, err
}

// takeUp puts the record's roster into effect.
func (r *record) takeUp() {
	roster.Enforce(r.state.Roster, r.credentials)
	r.live.Adopt(roster.View(r.file, r.state.Roster))
}

func (r *record) now() rosterwire.Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

// update makes a change, which holds until the node stops even if it can't be stored.
func (r *record) update(change func(*rosterwire.Record)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.state
	if change(&r.state); r.state == before {
		return nil
	}
	version := format.First
	if r.state.Roster != nil {
		version = min(format.Of(r.state.Roster.Format), format.Newest)
	}
	err := r.store(version)
	if r.state.Roster != before.Roster {
		r.takeUp()
		r.log.Info("the members are known", "version", r.state.Roster.Version, "format", format.Of(r.state.Roster.Format))
	}
	return err
}

// pledge keeps releases that lack a format version from starting on this disk.
func (r *record) pledge(version format.Version) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.store(version)
}

// store needs r.mu.
func (r *record) store(atLeast format.Version) error {
	r.format = max(r.format, atLeast)
	body, err := wire.Append(nil, &r.state)
	if err == nil && r.path != "" {
		err = smallfile.Replace(r.path, recordFormat(r.format).Seal(body), 0o644)
	}
	if err != nil {
		return fmt.Errorf("cannot record this node's membership: %w; check that its disk has room", err)
	}
	return nil
}

// adopt takes a roster if it is a later one. One that is lost in a restart is learnt again.
func (r *record) adopt(later *roster.Roster) {
	if err := r.update(func(state *rosterwire.Record) { state.Roster = roster.Newer(state.Roster, later) }); err != nil {
		r.log.Warn("cannot store the roster", "error", err)
	}
}

// disown gives up the node's files of metadata. They are not opened again.
func (r *record) disown(ticket int64) error {
	return r.update(func(state *rosterwire.Record) { state.Ticket, state.Established = ticket, false })
}

func (r *record) watch(ctx context.Context, request *rosterwire.WatchRequest) (*rosterwire.WatchReply, error) {
	for timeout := time.After(roster.WatchWait); ; {
		changed := r.live.Changed()
		if known := r.now().Roster; request.Version == 0 || known != nil && known.Version > request.Version {
			if request.Located && known != nil {
				known = roster.Located(known, r.file)
			}
			return &rosterwire.WatchReply{Roster: known}, nil
		}
		select {
		case <-changed:
		case <-timeout:
			return &rosterwire.WatchReply{}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
