package fuseclient

import (
	"context"
	"syscall"
	"testing"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

func TestRequestsQueuedBehindATimeoutGetNoFurtherTime(t *testing.T) {
	const limit, lookup = 300 * time.Millisecond, 1
	fs, values := &fileSystem{}, cue.With(t.Context(), cue.Set{MaxTime: limit})
	arrive := func(name string, at time.Time) *call {
		c := &call{fs: fs, target: target{node: aliasBit | 1}, opcode: lookup, began: at}
		c.useCues(values, name)
		return c
	}
	before := time.Now()
	if !arrive("far", before.Add(-limit)).ranOutOfTime(context.Canceled) {
		t.Fatal("a request that is past its deadline has not timed out")
	}
	later := time.Now().Add(convoyWindow)
	for what, expected := range map[string]struct {
		call *call
		time time.Duration
	}{
		"the same name at once": {arrive("far", before), 0},
		"another name":          {arrive("near", before), limit},
		"the same name later":   {arrive("far", later), limit},
	} {
		if got := expected.call.deadline.Sub(expected.call.began); got != expected.time {
			t.Errorf("%s gets %v, want %v", what, got, expected.time)
		}
	}
}

func TestAliasesAreBoundedAndForgotten(t *testing.T) {
	k := newKernel(0)
	k.underWay = true // as with a kernel that can't prune
	dir := clientcore.Attr{Inode: &namespace.Inode{Ino: 7, Mode: syscall.S_IFDIR}, Cacheable: true}
	var ids []node
	for i := range 2 * pruneBatch {
		id, _ := k.enter(nodeKey{ino: dir.Ino, cues: cue.Set{MaxTime: time.Duration(i + 1)}}, dir, question{since: k.now()})
		ids = append(ids, id)
	}
	if k.showName(k.target(uint64(ids[0])), "name", k.now(), 0) != 0 {
		t.Error("with too many aliases, the kernel is told to keep more")
	}
	for _, id := range ids[1:] {
		k.forget(id, 1)
	}
	if k.showName(k.target(uint64(ids[0])), "name", k.now(), 0) == 0 {
		t.Error("with one alias, its names are not cached")
	}
	if k.forget(ids[0], 1); len(k.inodes)+len(k.byKey)+len(k.byIno) != 0 {
		t.Errorf("%d nodes, %d keys and %d inodes are left", len(k.inodes), len(k.byKey), len(k.byIno))
	}
}

func TestAReplyThatAnUpdateThroughAnotherNodeOvertakesIsNotCached(t *testing.T) {
	k := newKernel(1 << 30)
	k.cuesUsed.Store(true)
	file := func(ino namespace.Ino) clientcore.Attr {
		return clientcore.Attr{Inode: &namespace.Inode{Ino: ino, Mode: syscall.S_IFREG}, Cacheable: true}
	}
	since := k.now()
	k.updatedThrough(aliasBit|1, nil, clientcore.Change{Ino: 7})
	if _, timeout := k.enter(nodeKey{}, file(7), question{since: since}); timeout != 0 {
		t.Error("attributes from before the update are cached")
	}
	if _, timeout := k.enter(nodeKey{}, file(8), question{since: since}); timeout == 0 {
		t.Error("the update keeps another file from being cached")
	}
}
