package devdir

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	socketName      = "control.sock"
	maxRequestBytes = 4096
	maxRequests     = 64
	requestTimeout  = 10 * time.Second // to send one, not to carry it out
)

// Action is what a dev cluster can be asked to do.
type Action string

// The first four act on a process, and the next two on a region. Count only reads the WAN's byte counters.
const (
	Kill    Action = "kill"
	Restart Action = "restart"
	Pause   Action = "pause"
	Resume  Action = "resume"
	Cut     Action = "cut"
	Heal    Action = "heal"
	Count   Action = "count"
)

// Cure returns the action that undoes a fault, or "" if this is no fault.
func (a Action) Cure() Action { return map[Action]Action{Kill: Restart, Pause: Resume, Cut: Heal}[a] }

// Request asks for one action.
type Request struct {
	Action Action `json:"action"`
	Target string `json:"target"`
}

type reply struct {
	Error  string          `json:"error,omitempty"`
	Result json.RawMessage `json:"result"`
}

// withSocket names the socket through its open directory, as an address holds only 107 bytes of path.
func (d Dir) withSocket(use func(address *net.UnixAddr) error) error {
	run, err := os.Open(d.Join("run"))
	if err != nil {
		return err
	}
	defer run.Close()
	return use(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", run.Fd(), socketName)})
}

// Ask returns when the action has taken effect. What it gave, if anything, is decoded into result.
func (d Dir) Ask(ctx context.Context, request Request, result any) error {
	var conn net.Conn
	err := d.withSocket(func(address *net.UnixAddr) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, address.Net, address.Name)
		return err
	})
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("the dev cluster in %s belongs to another user; run this as that user", d)
	}
	if err != nil {
		return fmt.Errorf("no dev cluster runs in %s; start one with \"globalfs dev %[1]s\"", d)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var answer reply
	if err = json.NewEncoder(conn).Encode(request); err == nil {
		err = json.NewDecoder(conn).Decode(&answer)
	}
	switch {
	case err != nil:
		return fmt.Errorf("the dev cluster in %s did not answer: %w; see %s", d, err, d.LogFile(Supervisor))
	case answer.Error != "":
		return errors.New(answer.Error)
	case result != nil:
		return json.Unmarshal(answer.Result, result)
	}
	return nil
}

// Handler carries out a request. It must return when ctx ends.
type Handler func(ctx context.Context, request Request) (result any, err error)

// Serve answers requests from the same user until stop, which waits for those under way.
// The caller must hold the directory's lock.
func (d Dir) Serve(handle Handler) (stop func(), err error) {
	path := d.Join("run", socketName)
	_ = os.Remove(path)
	var listener *net.UnixListener
	err = d.withSocket(func(address *net.UnixAddr) (err error) {
		listener, err = net.ListenUnix(address.Net, address)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket %s: %w; use a directory on a local disk", path, err)
	}
	listener.SetUnlinkOnClose(false) // the name it was bound by is gone
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() {
		for slots := semaphore.NewWeighted(maxRequests); slots.Acquire(ctx, 1) == nil; {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			workers.Go(func() {
				defer slots.Release(1)
				answer(ctx, conn, handle)
			})
		}
	})
	return func() {
		cancel()
		_ = listener.Close()
		_ = os.Remove(path)
		workers.Wait()
	}, nil
}

func answer(ctx context.Context, conn net.Conn, handle Handler) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout))
	var request Request
	if json.NewDecoder(io.LimitReader(conn, maxRequestBytes)).Decode(&request) != nil {
		return
	}
	var r reply
	result, err := handle(ctx, request)
	if err == nil {
		r.Result, err = json.Marshal(result)
	}
	if err != nil {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(r)
}
