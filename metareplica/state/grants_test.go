package state

import (
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// holdDir makes a directory that client 1 holds.
func (f *fixture) holdDir() (ino, metawire.GrantID) {
	reply := f.expect(metawire.Verdict_DONE, 1, wantingGrant(f.creation(namespace.Root, "held", syscall.S_IFDIR)))
	return reply.Inode.Ino, reply.Grant
}

func TestAnUpdateFencesOnlyASilentHolderAndAReadNone(t *testing.T) {
	f := newFixture(t)
	dir, grant := f.holdDir()
	f.expect(metawire.Verdict_BUSY, 2, touching(dir))
	if recalled := f.Global.Recalled(1); !slices.Equal(recalled, []metawire.GrantID{grant}) {
		t.Fatalf("a live holder is asked for %v, want %v", recalled, grant)
	}
	f.lapse(1)
	if f.apply(&metawire.Action{Recall: &metawire.Recall{Inos: []ino{dir}}}); f.Global.Client(1) == nil {
		t.Fatal("a read has fenced the holder")
	}
	if f.run(2, touching(dir)); f.Global.Client(1) != nil {
		t.Fatal("an update has not fenced the silent holder")
	}
	f.expect(metawire.Verdict_DONE, 2, touching(dir))
}

func TestAStrictReadFencesOnlyASilentHolder(t *testing.T) {
	f := newFixture(t)
	dir, _ := f.holdDir()
	claim := &metawire.Action{Recall: &metawire.Recall{Inos: []ino{namespace.Root, dir, dir}, Claim: true}}
	if f.apply(claim); len(f.Global.Recalled(1)) != 1 {
		t.Fatal("a live holder is fenced, or not asked")
	}
	f.lapse(1)
	if f.apply(claim); f.Global.Client(1) != nil {
		t.Fatal("the silent holder is not fenced")
	}
}

func TestAContendedInodeIsNotGrantedForAWhile(t *testing.T) {
	f := newFixture(t)
	dir, grant := f.holdDir()
	f.run(2, touching(dir))
	f.run(1, asRoot(&metawire.Op{Release: &metawire.Release{Grants: []metawire.GrantID{grant}}}))
	if f.run(2, wantingGrant(touching(dir))).Grant != 0 {
		t.Fatal("granted just after a recall")
	}
	if f.now += contendedFor; f.run(2, wantingGrant(touching(dir))).Grant == 0 {
		t.Fatal("not granted long after the recall")
	}
}

func TestNothingAppliesAfterARefusedWriteBack(t *testing.T) {
	f := newFixture(t)
	dir, _ := f.holdDir()
	commands := []*metawire.Command{f.creation(dir, "before", syscall.S_IFREG), touching(namespace.Root), f.creation(dir, "after", syscall.S_IFREG)}
	commands[2].Op.Create.Ino++
	for _, command := range commands {
		command.Holding = metawire.Holding_ALL
	}
	fate := f.submit(1, commands...).Fate
	_, before := f.Global.Entry(dir, "before")
	_, after := f.Global.Entry(dir, "after")
	if fate != metawire.Fate_FENCED || !before || after {
		t.Fatalf("fate %v, the command before applied: %v, the one after: %v", fate, before, after)
	}
}

func TestASuccessorEndsItsPredecessor(t *testing.T) {
	f := newFixture(t)
	f.register(&metawire.Register{Client: 3, Identity: 7})
	f.register(&metawire.Register{Client: 4, Identity: 7})
	if f.Global.Client(3) != nil || f.Global.Client(4) == nil || f.Global.Client(1) == nil {
		t.Fatalf("registered: %v", slices.Collect(f.Global.Clients()))
	}
}

func TestARegistrationIsReplacedOnlyOnce(t *testing.T) {
	f := newFixture(t)
	dir, _ := f.holdDir()
	again := &metawire.Register{Client: 1, Replaces: f.Global.Client(1).Registration}
	f.register(again)
	want := f.Global.Index()
	if f.register(again); f.Global.Client(1).Registration != want {
		t.Fatalf("got registration %d, want %d", f.Global.Client(1).Registration, want)
	}
	f.expect(metawire.Verdict_DONE, 2, touching(dir))
}

func TestAnUpdateUnderALostLockFails(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "file", syscall.S_IFREG)
	f.run(1, asRoot(&metawire.Op{SetLock: &metawire.SetLock{Ino: file, Lock: &metawire.Lock{Kind: metawire.LockKind_EXCLUSIVE}}}))
	update := touching(file)
	update.UnderLock = true
	f.expect(metawire.Verdict_DONE, 1, update)
	f.lapse(1)
	f.expect(metawire.Verdict_FAILED, 1, update)
}

func TestDormantClientsAreForgottenUnlessTheyHoldSomething(t *testing.T) {
	f := newFixture(t)
	f.holdDir()
	f.lapse(1)
	for id := range clientID(2 * maxDormantClients) {
		f.register(&metawire.Register{Client: 10 + id})
		f.lapse(10 + id)
	}
	if count := len(f.Global.clients); count > maxDormantClients+3 || f.Global.Client(1) == nil || f.Global.Client(2) == nil {
		t.Fatalf("%d clients; the holder is %v and the live one %v", count, f.Global.Client(1), f.Global.Client(2))
	}
}

func TestReapSparesWhatIsOpenOrRecent(t *testing.T) {
	f := newFixture(t)
	orphans := map[string]ino{}
	var through int64
	for _, name := range []string{"closed", "open", "recent"} {
		through, orphans[name] = f.Global.Index(), f.create(namespace.Root, name, syscall.S_IFREG)
		f.run(1, asRoot(&metawire.Op{Remove: &metawire.Remove{Dir: namespace.Root, Name: name}}))
	}
	f.apply(&metawire.Action{Reap: &metawire.Reap{Through: through, Keep: []ino{orphans["open"]}}})
	for name, number := range orphans {
		if gone := f.Global.Inode(number) == nil; gone != (name == "closed") {
			t.Errorf("the %s orphan is gone: %v", name, gone)
		}
	}
}

func TestALateRegistrationFencesNoSuccessor(t *testing.T) {
	f := newFixture(t)
	f.register(&metawire.Register{Client: 4, Identity: 7, Generation: 2})
	if f.register(&metawire.Register{Client: 3, Identity: 7, Generation: 1}); f.Global.Client(4) == nil {
		t.Fatal("the dead mount has fenced its successor")
	}
	if f.register(&metawire.Register{Client: 5, Identity: 7, Generation: 3}); f.Global.Client(3) != nil || f.Global.Client(4) != nil {
		t.Fatal("a predecessor is not fenced")
	}
}
