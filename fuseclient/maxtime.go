package fuseclient

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"globalfs/partition/cue"
)

// After a request has run out of time, its convoy gets no time for this long, or for half the limit if that is less.
const convoyWindow = 200 * time.Millisecond

// convoy is the requests that the kernel sends one at a time: lookups of one name, the updates of one node,
// or reads of one page. It also repeats a failed lookup or read of pages by itself. Those that come right after
// one has timed out have most likely spent their time already, unseen, and would else each add the limit again.
type convoy struct {
	node node
	kind string
	name string
}

// kindOf gives one kind to the operations that hold a node's lock alone.
func kindOf(opcode uint32) string {
	switch name := operationNames[opcode]; name {
	case "setattr", "symlink", "mknod", "mkdir", "unlink", "rmdir", "rename", "link", "write", "fsync",
		"setxattr", "removexattr", "create", "fallocate", "copy_file_range":
		return "update"
	case "lookup", "read":
		return name
	}
	return ""
}

// convoys has those that get no time, and until when.
type convoys struct {
	mu      sync.Mutex
	until   map[convoy]time.Time
	sweptAt time.Time
}

func (s *convoys) isLate(c convoy, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Before(s.until[c])
}

func (s *convoys) timedOut(c convoy, limit time.Duration) {
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.until == nil {
		s.until = map[convoy]time.Time{}
	}
	if now.Sub(s.sweptAt) > convoyWindow {
		s.sweptAt = now
		maps.DeleteFunc(s.until, func(_ convoy, until time.Time) bool { return until.Before(now) })
	}
	s.until[c] = now.Add(min(convoyWindow, limit/2))
}

// useCues comes before the call's context is used. A lookup passes its name.
func (c *call) useCues(values context.Context, name string) {
	c.values, c.deadline = values, time.Time{}
	if limit := cue.From(values).Limit(); limit > 0 {
		if c.convoy, c.deadline = (convoy{c.node, kindOf(c.opcode), name}), c.began.Add(limit); c.fs.convoys.isLate(c.convoy, c.began) {
			c.deadline = c.began
		}
	}
}

// ranOutOfTime reports whether it was the deadline that failed the call.
func (c *call) ranOutOfTime(err error) bool {
	if c.deadline.IsZero() || !errors.Is(err, context.Canceled) || time.Now().Before(c.deadline) {
		return false
	}
	// A request that got no time proves nothing, and must not keep the next from trying.
	if limit := c.deadline.Sub(c.began); limit > 0 && c.convoy.kind != "" {
		c.fs.convoys.timedOut(c.convoy, limit)
	}
	return true
}
