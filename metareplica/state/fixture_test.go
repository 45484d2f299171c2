package state

import (
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// fixture is one replica of region 1, whose clients 1 and 2 are registered in the global partition.
type fixture struct {
	*Machine
	t   testing.TB
	now int64
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{Machine: New(1), t: t}
	f.register(&metawire.Register{Client: 1, Follows: true})
	f.register(&metawire.Register{Client: 2, Follows: true})
	return f
}

func (f *fixture) apply(action *metawire.Action) Outcome {
	f.Advance(f.Local.index+1, f.Global.index+1)
	return f.Global.Apply(decoded(f.t, &metawire.LogEntry{Action: action, Time: f.now}))
}

func (f *fixture) register(who *metawire.Register) { f.apply(&metawire.Action{RegisterClient: who}) }

func (f *fixture) lapse(id clientID) {
	f.apply(&metawire.Action{Liveness: &metawire.Liveness{Client: id}})
}

// submit sends the client's next commands, without acknowledging any reply.
func (f *fixture) submit(id clientID, commands ...*metawire.Command) Outcome {
	c := f.Global.Client(id)
	return f.apply(&metawire.Action{Batch: &metawire.Batch{Client: id, Registration: c.Registration, FirstSequence: c.NextSequence, Commands: commands}})
}

func (f *fixture) run(id clientID, command *metawire.Command) *metawire.Reply {
	return f.submit(id, command).Replies[0]
}

func (f *fixture) expect(verdict metawire.Verdict, id clientID, command *metawire.Command) *metawire.Reply {
	f.t.Helper()
	reply := f.run(id, command)
	if reply.Verdict != verdict {
		f.t.Fatalf("got %v, want %v", reply, verdict)
	}
	return reply
}

func (f *fixture) creation(dir ino, name string, mode int32) *metawire.Command {
	return asRoot(&metawire.Op{Create: &metawire.Create{Dir: dir, Name: name, Mode: mode, Ino: f.Global.Client(1).Inos.Start}})
}

func (f *fixture) create(dir ino, name string, mode int32) ino {
	return f.expect(metawire.Verdict_DONE, 1, f.creation(dir, name, mode)).Inode.Ino
}

// placing returns the command that moves a global directory to region 1.
func (f *fixture) placing(name string) *metawire.Command {
	slot := slotIn(f.Global, namespace.Root, name)
	blocks, _, _ := f.Global.TreeBlocks(nil, slot.Occupant.Ino)
	return asRoot(&metawire.Op{Prepare: &metawire.Move{
		Kind: metawire.MoveKind_PLACE, Source: slot, Destination: slot, To: 1, Directory: true, BlocksDigest: namespace.BlocksDigest(blocks),
	}})
}

func (f *fixture) checkRestores() {
	f.t.Helper()
	checkpoint := checkpointOf(f.t, f.Machine)
	if string(checkpointOf(f.t, restored(f.t, checkpoint, partition.ID(1)))) != string(checkpoint) {
		f.t.Fatal("the restored state differs")
	}
}

func asRoot(op *metawire.Op) *metawire.Command {
	return &metawire.Command{Op: op, Caller: &namespace.Caller{}}
}

func touching(number ino) *metawire.Command {
	return asRoot(&metawire.Op{SetAttr: &metawire.SetAttr{Ino: number, MtimeNow: true}})
}

func wantingGrant(command *metawire.Command) *metawire.Command {
	command.WantGrant = true
	return command
}
