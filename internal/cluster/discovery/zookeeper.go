package discovery

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/go-zookeeper/zk"

	"globalfs/internal/base/pace"
)

const (
	reconnectDelay = 500 * time.Millisecond
	// Changes that come together are read together, and a flood of them costs little.
	rereadDelay = 50 * time.Millisecond
)

// follow goes from one server to the next, until ctx ends.
func (f *Finder) follow(ctx context.Context) {
	settings := f.File.ZooKeeper
	heard, down := sync.OnceFunc(func() { close(f.heard) }), false
	for turn, failures := rand.IntN(len(settings.Servers)), 0; ; turn++ {
		server := settings.Servers[turn%len(settings.Servers)]
		err := inSession(ctx, server, settings.SessionTimeout, func(ctx context.Context, conn *zk.Conn) error {
			w := &watcher{Finder: f, conn: conn, dir: path.Join(settings.Path, f.File.Name)}
			return w.run(ctx, sync.OnceFunc(func() {
				f.Log.Info("in contact with ZooKeeper", "server", server, "session", fmt.Sprintf("%#x", conn.SessionID()))
				failures, down = 0, false
				heard()
			}))
		})
		if ctx.Err() != nil {
			return
		}
		f.book.noteFailure(fmt.Errorf("%s: %w", server, err))
		if !down {
			f.Log.Warn("out of contact with ZooKeeper; going on with the addresses that are known", "server", server, "error", err)
		}
		if down, failures = true, failures+1; failures >= len(settings.Servers) {
			heard()
			pace.Sleep(ctx, reconnectDelay)
		}
	}
}

// watcher is one session's view of the cluster's directory, in which each registration is a child.
// Children are sequential, so nobody can take a node's name from it, and read-only, so each is read once.
type watcher struct {
	*Finder
	conn    *zk.Conn
	dir     string
	created int64                // when the directory was; another one uses the same names again
	read    map[string]*location // nil for junk
	own     string
}

func (w *watcher) run(ctx context.Context, working func()) error {
	for {
		changed, err := w.look()
		if err != nil {
			return err
		}
		working()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		if !pace.Sleep(ctx, rereadDelay) {
			return nil
		}
	}
}

// look brings the book and the node's own registration up to date, and returns a watch for the next change.
func (w *watcher) look() (<-chan zk.Event, error) {
	children, stat, changed, err := w.conn.ChildrenW(w.dir)
	if errors.Is(err, zk.ErrNoNode) {
		return w.awaitDirectory()
	} else if err != nil {
		return nil, err
	}
	if stat.Czxid != w.created {
		w.created, w.read, w.own = stat.Czxid, nil, ""
	}
	if w.Self != nil && !slices.Contains(children, w.own) {
		if err := w.register(); err != nil {
			return nil, fmt.Errorf("cannot register in %s: %w", w.dir, err)
		}
	}
	read := map[string]*location{}
	var locations []*location
	for _, child := range children {
		l, known := w.read[child]
		if !known {
			if l, err = w.readChild(child); err != nil {
				return nil, err
			}
		}
		if read[child] = l; l != nil {
			locations = append(locations, l)
		}
	}
	w.read = read
	for node, address := range w.book.note(locations) {
		w.Log.Info("a node has moved", "node", node, "address", address)
	}
	return changed, nil
}

// readChild returns nil for a child that is no registration, or is gone.
func (w *watcher) readChild(child string) (l *location, err error) {
	data, _, err := w.conn.Get(w.dir + "/" + child)
	if errors.Is(err, zk.ErrNoNode) || errors.Is(err, zk.ErrNoAuth) || errors.Is(err, zk.ErrInvalidPath) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if l, err = decodeLocation(data, w.Credentials); err != nil {
		w.Log.Debug("ignoring what no node has put in ZooKeeper", "name", child, "error", err)
	}
	return l, nil
}

// awaitDirectory creates it only for a node. A client writes nothing.
func (w *watcher) awaitDirectory() (<-chan zk.Event, error) {
	for end := 1; w.Self != nil && end <= len(w.dir); end++ {
		if end < len(w.dir) && w.dir[end] != '/' {
			continue
		}
		// A parent that is there may be closed to others, and its child open.
		_, err := w.conn.Create(w.dir[:end], nil, zk.FlagPersistent, zk.WorldACL(zk.PermAll))
		if err != nil && !errors.Is(err, zk.ErrNodeExists) && end == len(w.dir) {
			return nil, fmt.Errorf("cannot create %s: %w", w.dir, err)
		}
	}
	exists, _, changed, err := w.conn.ExistsW(w.dir)
	if exists {
		return w.look()
	}
	if err == nil {
		w.book.note(nil)
	}
	return changed, err
}

func (w *watcher) register() error {
	data, err := encodeLocation(w.File, *w.Self, w.Credentials)
	if err != nil {
		return err
	}
	created, err := w.conn.Create(w.dir+"/"+w.Self.Name+"-", data, zk.FlagEphemeralSequential, zk.WorldACL(zk.PermRead))
	w.own = path.Base(created)
	return err
}
