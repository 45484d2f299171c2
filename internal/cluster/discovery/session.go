package discovery

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
)

const (
	connectTimeout = 3 * time.Second
	maxReplyBytes  = 4 << 20
)

var (
	errSessionLost  = errors.New("the session has ended")
	errNotZooKeeper = errors.New("what answers there is not ZooKeeper")
)

// inSession runs work in a session that lasts for one connection. Work's context ends with either.
//
// The library would resume a session, but never with a server that has lost its data, and only at the
// addresses that the servers' names had at first. A new session has neither problem, and costs little.
func inSession(ctx context.Context, server string, timeout time.Duration, work func(context.Context, *zk.Conn) error) error {
	raw, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", server)
	if err != nil {
		return err
	}
	defer raw.Close()
	life, end := context.WithCancelCause(ctx)
	defer end(nil)
	silence := time.AfterFunc(connectTimeout, func() { end(context.DeadlineExceeded) })
	defer silence.Stop()

	var dialled, established atomic.Bool
	dial := func(string, string, time.Duration) (net.Conn, error) {
		if dialled.Swap(true) {
			return nil, errSessionLost
		}
		return &checkedConn{Conn: raw, refuse: end}, nil
	}
	conn, _, err := zk.Connect([]string{server}, timeout, zk.WithDialer(dial), zk.WithHostProvider(&oneServer{}),
		zk.WithLogger(silent{}), zk.WithMaxBufferSize(maxReplyBytes), zk.WithEventCallback(func(event zk.Event) {
			switch {
			case event.Type != zk.EventSession:
			case event.State == zk.StateHasSession:
				established.Store(true)
				silence.Stop()
			case event.State == zk.StateDisconnected || event.State == zk.StateExpired:
				end(errSessionLost)
			}
		}))
	if err != nil {
		return err
	}
	// Closing fails work's calls. It also removes a registration at once, which is worth its wait of up to a second.
	closed := make(chan struct{})
	context.AfterFunc(life, func() {
		defer close(closed)
		if established.Load() && !errors.Is(context.Cause(life), errSessionLost) {
			conn.Close()
		} else {
			go conn.Close()
		}
	})
	end(work(life, conn))
	<-closed
	return context.Cause(life)
}

// oneServer keeps the library from looking up names, and has it pause before each further attempt.
type oneServer struct {
	address string
	tried   bool
}

func (s *oneServer) Init(servers []string) error { s.address = servers[0]; return nil }
func (s *oneServer) Len() int                    { return 1 }
func (s *oneServer) Connected()                  {}

func (s *oneServer) Next() (address string, again bool) {
	again, s.tried = s.tried, true
	return s.address, again
}

type silent struct{}

func (silent) Printf(string, ...any) {}

// checkedConn looks at the first byte, which is the top one of a small length. The library would take the
// greeting of a web or SSH server for a length of a gigabyte, and allocate that.
type checkedConn struct {
	net.Conn
	refuse  context.CancelCauseFunc
	checked bool
}

func (c *checkedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && !c.checked {
		if c.checked = true; p[0] != 0 {
			c.refuse(errNotZooKeeper)
			return 0, errNotZooKeeper
		}
	}
	return n, err
}
