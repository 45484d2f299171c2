package state

import (
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func transacting(in int16, acts ...*metawire.Act) *metawire.Command {
	t := &metawire.Transaction{Stamps: []int64{1, 1}}
	for _, act := range acts {
		t.Steps = append(t.Steps, &metawire.Step{Partition: in, Act: act})
	}
	return asRoot(&metawire.Op{Transact: t})
}

func pasting(file ino) *metawire.Act {
	return &metawire.Act{Paste: &metawire.Paste{Ino: file, Append: true, Length: 1, Extents: extentOf(1, 1)}}
}

func (f *fixture) expectErrno(errno syscall.Errno, reply *metawire.Reply) {
	f.t.Helper()
	if reply.Verdict == metawire.Verdict_DONE || syscall.Errno(reply.Errno) != errno {
		f.t.Errorf("got %v, want %v", reply, errno)
	}
}

func TestTransactionsPastALimitChangeNothing(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "f", syscall.S_IFREG)
	heavy, doubling := []*metawire.Act{pasting(file)}, []*metawire.Act{pasting(file)}
	for range namespace.MaxWeight / namespace.MaxXattrValue {
		heavy = append(heavy, &metawire.Act{SetXattr: &metawire.SetXattr{Ino: file, Name: "user.a", Value: new(strings.Repeat("x", namespace.MaxXattrValue))}})
	}
	for range 40 {
		doubling = append(doubling, &metawire.Act{Copy: &metawire.Copy{Ino: file, Append: true, Source: &metawire.Span{Ino: file, Limit: namespace.MaxFileSize}}})
	}
	f.expectErrno(syscall.E2BIG, f.run(1, transacting(0, heavy...)))
	f.expectErrno(syscall.E2BIG, f.run(1, transacting(0, doubling...)))

	cramped := func(act *metawire.Act) *metawire.Reply {
		c := f.Global.Client(1)
		batch := &metawire.Batch{Client: 1, Registration: c.Registration, FirstSequence: c.NextSequence, Commands: []*metawire.Command{transacting(0, act)}, Cramped: true}
		return f.apply(&metawire.Action{Batch: batch}).Replies[0]
	}
	f.expectErrno(syscall.ENOSPC, cramped(pasting(file)))
	if f.Global.Inode(file).Size != 0 {
		t.Error("a refused transaction has written")
	}
	if reply := cramped(&metawire.Act{Remove: &metawire.Remove{Dir: namespace.Root, Name: "f"}}); reply.Verdict != metawire.Verdict_DONE {
		t.Errorf("making room gave %v", reply)
	}
}

func TestACheckTellsNothingOfWhatIsOutOfReach(t *testing.T) {
	f := newFixture(t)
	file := f.create(f.create(namespace.Root, "closed", syscall.S_IFDIR|0o700), "f", syscall.S_IFREG|0o666)
	for size := range int64(2) {
		command := transacting(0, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_SIZE, Ino: file, Value: size}})
		command.Caller = &namespace.Caller{UID: 7, Gid: 7, Users: &namespace.Users{Uids: []int64{7, 7}, Gids: []int64{7, 7}}}
		f.expectErrno(syscall.EACCES, f.run(2, command))
	}
}

func TestAPromisedTransactionKeepsItsBlocksAndHoldsUpNoEpoch(t *testing.T) {
	f := newFixture(t)
	policy := &metawire.Policy{Rule: somePolicies[2].Rule, Partitions: []int16{1}}
	f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: namespace.Root, Policy: policy}}))
	file := f.create(namespace.Root, "f", syscall.S_IFREG)
	id := f.expect(metawire.Verdict_DONE, 1, transacting(1, pasting(file))).Move
	for epoch := range int64(3) {
		f.Local.Apply(&metawire.LogEntry{Action: &metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: epoch + 2}}})
	}
	if f.checkRestores(); f.Local.Epoch() != 4 || f.Local.InTransit()[0].Len() != 1 {
		t.Errorf("in epoch %d, %d blocks are kept", f.Local.Epoch(), f.Local.InTransit()[0].Len())
	}
	f.apply(&metawire.Action{Vote: f.Undecided()[id]})
	late := f.expect(metawire.Verdict_DONE, 1, transacting(1, pasting(file))).Move
	if vote := f.Undecided()[late]; f.Local.Inode(file).Size != 1 || vote.Verdict != metawire.Verdict_CHANGED {
		t.Errorf("the file is %v, and a stale stamp got the vote %v", f.Local.Inode(file), vote)
	}
}

func TestAPasteUnderALostLockFails(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "f", syscall.S_IFREG)
	f.run(1, asRoot(&metawire.Op{SetLock: &metawire.SetLock{Ino: file, Lock: &metawire.Lock{Kind: metawire.LockKind_EXCLUSIVE}}}))
	paste := transacting(0, pasting(file))
	paste.UnderLock = true
	f.expect(metawire.Verdict_DONE, 1, paste)
	f.lapse(1)
	if f.expectErrno(syscall.EIO, f.run(1, paste)); f.Global.Inode(file).Size != 1 {
		t.Errorf("the file is %v", f.Global.Inode(file))
	}
}

func TestAFileTakesNoSliceOfAnotherClass(t *testing.T) {
	f := newFixture(t)
	plain := f.create(namespace.Root, "plain", syscall.S_IFREG)
	creation := f.creation(namespace.Root, "kept", syscall.S_IFREG)
	creation.Op.Create.Cues = &namespace.Cues{Copies: 3}
	kept := f.expect(metawire.Verdict_DONE, 1, creation).Inode.Ino
	f.expect(metawire.Verdict_DONE, 1, transacting(0, pasting(plain)))
	f.expectErrno(namespace.ErrClass, f.run(1, transacting(0, pasting(kept))))
	f.expectErrno(namespace.ErrClass, f.run(1, transacting(0, &metawire.Act{Copy: &metawire.Copy{Ino: kept, Source: &metawire.Span{Ino: plain, Limit: 1}}})))
}

func TestARepeatedTransactionTakesEffectOnce(t *testing.T) {
	f := newFixture(t)
	global := f.create(namespace.Root, "global", syscall.S_IFREG)
	policy := &metawire.Policy{Rule: somePolicies[2].Rule, Partitions: []int16{1}}
	f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: namespace.Root, Policy: policy}}))
	local := f.create(namespace.Root, "local", syscall.S_IFREG)
	for _, command := range []*metawire.Command{transacting(0, pasting(global)), transacting(1, pasting(local))} {
		c := f.Global.Client(1)
		batch := &metawire.Action{Batch: &metawire.Batch{Client: 1, Registration: c.Registration, FirstSequence: c.NextSequence, Commands: []*metawire.Command{command}}}
		first := f.apply(batch).Replies[0]
		for range 2 { // before the decision, and after it
			if again := f.apply(batch).Replies[0]; !again.Equals(first) {
				t.Errorf("the reply was %v, and then %v", first, again)
			}
			for _, vote := range f.Undecided() {
				f.apply(&metawire.Action{Vote: vote})
			}
		}
	}
	if f.Global.Inode(global).Size != 1 || f.Local.Inode(local).Size != 1 {
		t.Errorf("the files are %v and %v", f.Global.Inode(global), f.Local.Inode(local))
	}
}
