package testcluster

import (
	"errors"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// shared holds, by their flags, the running clusters that no test is using.
var shared = struct {
	sync.Mutex
	idle map[string]*instance
}{idle: map[string]*instance{}}

// Shared is like Start, but takes over a cluster with the same flags from an earlier test if there is one,
// and passes it on with its faults mended. The file system is not emptied: work in a NewDir.
func Shared(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	key := strings.Join(flags, "\x00")
	shared.Lock()
	i := shared.idle[key]
	delete(shared.idle, key)
	shared.Unlock()

	c := attach(t, i, func(c *Cluster) bool {
		if t.Failed() || !c.running() || c.relaunched {
			return false
		}
		if err := c.mend(); err != nil {
			t.Error(err)
			return false
		}
		shared.Lock()
		defer shared.Unlock()
		if shared.idle[key] != nil {
			return false
		}
		shared.idle[key] = c.instance
		return true
	})
	if i == nil {
		must(t, c.start(flags))
	}
	return c
}

func stopShared() (err error) {
	shared.Lock()
	defer shared.Unlock()
	for _, i := range shared.idle {
		err = errors.Join(err, i.stop(syscall.SIGTERM), findCrashes(i.logs()...))
	}
	return err
}
