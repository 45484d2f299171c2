package history

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"globalfs/client"
)

// parse makes a history of calls that follow each other. "A+x1" is client A's append of 1 to file x, "A?x1" its read
// of x up to that value, and "A!x" its sync. A call that ends in "~" fails. "A#" is a crash, and "|" starts an outage
// that lasts. x and y are in one partition, and z in another.
func parse(mode client.Consistency, calls string, final [3][]uint64) *History {
	h := &History{Files: []File{{"p", final[0]}, {"p", final[1]}, {"q", final[2]}}, Clients: []Client{{Mode: mode}, {Mode: mode}, {Mode: mode}}}
	places := h.places()
	for i, call := range strings.Fields(calls) {
		now := time.Duration(10 * i)
		if call == "|" {
			h.Outages = append(h.Outages, Span{now, time.Hour})
			continue
		}
		if call[1] == '#' {
			h.Clients[call[0]-'A'].Crashed = true
			continue
		}
		op := Op{Span: Span{now, now + 1}, Client: int(call[0] - 'A'), File: int(call[2] - 'x')}
		op.Kind = map[byte]Kind{'+': Append, '?': Read, '!': Sync}[call[1]]
		call, op.Failed = strings.CutSuffix(call, "~")
		if op.Value, _ = strconv.ParseUint(call[3:], 10, 64); op.Kind == Read && op.Value != 0 {
			op.Length = max(1, places[op.File][op.Value])
		}
		h.Ops = append(h.Ops, op)
	}
	return h
}

func TestVerdicts(t *testing.T) {
	type files = [3][]uint64
	const causal, strong, strict = client.Causal, client.Strong, client.Strict
	for _, test := range []struct {
		name  string
		mode  client.Consistency
		calls string
		final files
		want  string // the check that fails, if any
	}{
		{"a lost append", causal, "A+x1", files{}, "durability"},
		{"a failed append that is lost", causal, "A+x1~ A+x2 A!x", files{{2}}, ""},
		{"a crash loses the end", causal, "A+x1 A!x A+x2 A?x2 A+y3 A!x~ A#", files{{1}}, ""},
		{"a crash loses what was synced", causal, "A+x1 A!y A#", files{}, "durability"},
		{"a crash leaves no prefix", causal, "A+x1 A+y2 A#", files{1: {2}}, "durability"},
		{"a crash leaves a prefix of each partition", causal, "A+x1 A+z2 A!z A#", files{2: {2}}, ""},
		{"another client reads what is then lost", causal, "A+x1 B?x1 A#", files{}, "content"},
		{"an append applied twice", causal, "A+x1", files{{1, 1}}, "content"},
		{"a value from nowhere", causal, "A+x1", files{{1, 9}}, "content"},
		{"a read of the wrong bytes", causal, "A+x1 B?x9", files{{1}}, "content"},

		{"one client's appends swapped", causal, "A+x1 A+x2", files{{2, 1}}, "order"},
		{"a failed append that comes late", causal, "A+x1~ A+x2 B?x2 B?x1", files{{2, 1}}, ""},
		{"two partitions disagree", causal, "A+x1 A+z2 B+z3 B+x4", files{{4, 1}, nil, {2, 3}}, "order"},
		{"a read of its own future", causal, "A?x1 A+x1", files{{1}}, "order"},
		{"a client misses its own append", causal, "| A+x1 A?x0", files{{1}}, "order"},
		{"a read goes back", causal, "| A+x1 B?x1 B?x0", files{{1}}, "order"},
		{"an effect without its cause", causal, "A+x1 A+z2 B?z2 B?x0", files{{1}, nil, {2}}, "order"},
		{"the same in an outage", causal, "A+x1 A?x1 A+z2 B?z2 | B?x0", files{{1}, nil, {2}}, ""},
		{"the same after a sync", causal, "| A+x1 A!y A+z2 B?z2 B?x0", files{{1}, nil, {2}}, "order"},
		{"the same after a failed sync", causal, "| A+x1 A!x~ A+z2 B?z2 B?x0", files{{1}, nil, {2}}, ""},
		{"the same in one partition", causal, "| A+x1 A+y2 B?y2 B?x0", files{{1}, {2}}, "order"},
		{"a cause through a reader", causal, "| A+x1 B?x1 B+z2 C?z2 C?x0", files{{1}, nil, {2}}, "order"},
		{"a cause through an earlier append", causal, "A+x1 A+z2 B+z3 C?z3 C?x0", files{{1}, nil, {2, 3}}, "order"},
		{"unrelated appends seen in either order", causal, "A+x1 B+z2 A?z0 B?x0", files{{1}, nil, {2}}, ""},

		{"a stale read, causal", causal, "A+x1 B?x0", files{{1}}, ""},
		{"a stale read, strong", strong, "A+x1 B?x0", files{{1}}, "visibility"},
		{"a stale read in an outage, strong", strong, "A+x1 | B?x0", files{{1}}, ""},
		{"a stale read in an outage, strict", strict, "A+x1 | B?x0", files{{1}}, "linearizability"},
		{"new and then old before the append returns, strong", strong, "A+x1~ B?x1 C?x0", files{{1}}, ""},
		{"new and then old before the append returns, strict", strict, "A+x1~ B?x1 C?x0", files{{1}}, "linearizability"},
		{"a failed append that comes late, strict", strict, "A+x1~ B?x0 C?x1", files{{1}}, ""},
	} {
		err := parse(test.mode, test.calls, test.final).Check()
		if got, _, _ := strings.Cut(fmt.Sprint(err), ":"); (err != nil || test.want != "") && got != test.want {
			t.Errorf("%s: got %v, want the verdict %q", test.name, err, test.want)
		}
	}
}

// forgetful answers every Stat with the first answer, like a cache that is never invalidated.
type forgetful struct {
	*os.File
	stat func() (os.FileInfo, error)
}

func (f forgetful) Stat() (os.FileInfo, error) { return f.stat() }

func TestALocalDiskPassesAndAStaleCacheDoesNot(t *testing.T) {
	for _, stale := range []bool{false, true} {
		dir, recorder := t.TempDir(), NewRecorder("p", "q")
		path := func(file int) string { return filepath.Join(dir, strconv.Itoa(file)) }
		ctx, stop := context.WithCancel(t.Context())
		var actors sync.WaitGroup
		for range 3 {
			actor := Actor{Mode: client.Strong, WriteShare: 0.2, Writable: []int{0, 1}, Readable: []int{0, 1}, Pause: 100 * time.Microsecond}
			for i := range 2 {
				file, err := os.OpenFile(path(i), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
				if err != nil {
					t.Fatal(err)
				}
				defer file.Close()
				if actor.Files = append(actor.Files, file); stale {
					actor.Files[i] = forgetful{file, sync.OnceValues(file.Stat)}
				}
			}
			actors.Go(func() { recorder.Run(ctx, actor) })
		}
		for recorder.Appends() < 40 {
			time.Sleep(time.Millisecond)
		}
		stop()
		actors.Wait()
		h, err := recorder.Finish(func(file int) ([]byte, error) { return os.ReadFile(path(file)) })
		if err != nil {
			t.Fatal(err)
		}
		if err := h.Check(); (err != nil) != stale {
			t.Errorf("with a stale cache: %v; the verdict: %v", stale, err)
		}
	}
}
