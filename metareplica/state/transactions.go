package state

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A transaction takes effect at one entry of the log.
//
//   - One that changes no partition but a region's is an entry of that region's ring. Its replicas have the global
//     partition too, so it may read that, as every path does.
//   - One with only global steps is an entry of the global ring.
//   - Any other is prepared and decided like a move. Each region's partition runs its steps, votes, and promises: it
//     freezes what they change and watches what they read. The global partition promises nearly nothing. Its state at
//     the deciding entry is known everywhere, so it runs its steps then, and has the last word.

func (p *Partition) transact(c *client, command *metawire.Command, place int, cramped bool) *metawire.Reply {
	if err := p.admit(c, command); err != nil {
		return replyTo(err)
	}
	if cramped && Grows(command.Op) {
		return replyTo(syscall.ENOSPC)
	}
	if p.id == partition.Global && len(namespace.Regions(command.Op.Transact)) > 0 {
		return p.machine.prepareTransaction(p.newPending(c, command, place))
	}
	err := p.runTransaction(c, command)
	if errors.Is(err, errHeldElsewhere) {
		err = namespace.ErrCoordinate
	}
	return replyTo(err)
}

// admit checks a transaction's form, and uses up its inode numbers.
func (p *Partition) admit(c *client, command *metawire.Command) error {
	t, weight, next := command.Op.Transact, 0, c.Inos.Start
	for _, step := range t.Steps {
		id := partition.ID(step.Partition)
		if weight += namespace.StepWeight(step.Act); weight > namespace.MaxWeight {
			return namespace.ErrTooLarge
		}
		if !id.Valid() || p.id != partition.Global && id != partition.Global && id != p.id {
			return syscall.EINVAL
		}
		if create := step.Act.Create; create != nil {
			if create.Ino < next || create.Ino >= c.Inos.Limit {
				return syscall.EINVAL
			}
			next = create.Ino + 1
		}
	}
	if p.id != partition.Global && namespace.Updates(t, partition.Global) || !namespace.Paired(t.Steps) ||
		len(command.Caller.Groups) > maxGroups || len(t.Stamps) > int(partition.MaxID)+1 {
		return syscall.EINVAL
	}
	c.Inos.Start = next
	return nil
}

func (p *Partition) runTransaction(c *client, command *metawire.Command) error {
	m, left := p.machine, halves{}
	if p != m.Global {
		store := observed{guarded{unguarded: unguarded{m.Global}, sender: c.Who.Client}}
		if _, err := m.Global.underlay(store).draft(command, left, false); err != nil {
			return err
		}
		p.vector = p.vector.Merge(m.Global.vector)
	}
	draft, err := p.underlay(guarded{unguarded: unguarded{p}, sender: c.Who.Client, holding: command.Holding}).checkedDraft(command, left)
	if err != nil || command.Op.Transact.Trial {
		return err
	}
	if command.UnderLock && slices.ContainsFunc(draft.Inodes, func(file *namespace.Inode) bool { return !c.locked[file.Ino] }) {
		return syscall.EIO // a paste through a file whose lock has lapsed
	}
	if p.commitDraft(draft); p == m.Global {
		m.runHalves(left, command.Time)
	}
	return nil
}

func (m *Machine) runHalves(left halves, now int64) {
	defer func(sender clientID) { m.sender = sender }(m.sender)
	m.sender = 0 // as in commitDraft
	for _, half := range slices.Concat(inOrder(left)...) {
		m.runHalf(half, now)
	}
}

func (m *Machine) prepareTransaction(pending *metawire.PendingMove) *metawire.Reply {
	global, t, left := m.Global, pending.Command.Op.Transact, halves{}
	if _, err := global.underlay(guarded{unguarded: unguarded{global}}).checkedDraft(pending.Command, left); err != nil {
		return replyTo(err)
	}
	global.moves[pending.ID] = pending
	global.keepPromise(&metawire.Promise{Vote: &metawire.Vote{Move: pending.ID}, Watched: global.stubsNeededBy(t), HalvesDigest: left.digest()})
	if slices.Contains(namespace.Regions(t), m.Local.id) {
		m.Local.promiseTransaction(pending, left)
		m.outcome.Voted = true
	}
	return &metawire.Reply{Move: pending.ID}
}

// stubsNeededBy returns the boundaries that must keep their names. Another command's half does not heed a region's
// promise, and would change how these steps turn out.
func (p *Partition) stubsNeededBy(t *metawire.Transaction) (stubs []ino) {
	for _, step := range t.Steps {
		var number ino
		if check := step.Act.Check; check != nil && check.Aspect == metawire.Aspect_ATTRIBUTES {
			number = check.Ino
		} else if step.Act.Link != nil {
			number = step.Act.Link.Ino
		} else if step.Act.Leave != nil {
			number = step.Act.Leave.Ino
		}
		if stub := p.Inode(number); stub != nil && isStub(stub) {
			stubs = append(stubs, number)
		}
	}
	return stubs
}

// digest leaves out a new inode's grant, which its partition ignores.
func (h halves) digest() []byte {
	digest := sha256.New()
	for _, place := range slices.Sorted(maps.Keys(h)) {
		for _, half := range h[place] {
			created := cmp.Or(half.Created, &namespace.Inode{})
			_, _ = fmt.Fprintln(digest, place, int16(half.Partition), int64(half.Ino), created.Mode, created.Gid) // a hash never fails
		}
	}
	return digest.Sum(nil)
}

func (p *Partition) promiseTransaction(pending *metawire.PendingMove, left halves) {
	vote := &metawire.Vote{Move: pending.ID, Partition: int16(p.id), Vector: p.Vector()}
	base := p.underlay(guarded{unguarded: unguarded{p}})
	draft, err := base.checkedDraft(pending.Command, left)
	for number := range base.read {
		if err == nil && p.pins[number] > 0 {
			err = errBusy // a move may change its names first
		}
	}
	promise := &metawire.Promise{Vote: vote}
	if reply := replyTo(err); err != nil {
		vote.Verdict, vote.Errno = reply.Verdict, reply.Errno
	} else {
		base.describe(promise, func(number ino) bool { return draft.Changes(number) && !pending.Command.Op.Transact.Trial })
	}
	p.keepPromise(promise)
}

// describe notes in a promise what must stay as it is.
func (u *underlay) describe(promise *metawire.Promise, changes func(ino) bool) {
	for _, number := range slices.Sorted(maps.Keys(u.read)) {
		if changes(number) {
			promise.Frozen = append(promise.Frozen, number)
		} else {
			promise.Watched = append(promise.Watched, number)
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(u.names), func(a, b slotKey) int { return cmp.Or(cmp.Compare(a.dir, b.dir), cmp.Compare(a.name, b.name)) }) {
		promise.WatchedNames = append(promise.WatchedNames, &metawire.Slot{Dir: &metawire.Ref{Partition: int16(u.p.id), Ino: key.dir}, Name: key.name})
	}
}

// conclude ends a transaction's promises, and carries it out if the regions have agreed and its global steps
// still turn out alike. It returns the deciding vote.
func (m *Machine) conclude(pending *metawire.PendingMove, vote *metawire.Vote) *metawire.Vote {
	global, local, command := m.Global, m.Local, pending.Command
	expected, promised := global.promises[pending.ID], local.promises[pending.ID]
	if global.forgetPromise(expected, command); promised != nil {
		local.forgetPromise(promised, command)
		if namespace.Updates(command.Op.Transact, local.id) {
			local.dropped++ // its blocks may be garbage now
		}
	}
	if vote.Verdict != metawire.Verdict_DONE {
		return vote
	}
	left := halves{}
	draft, err := global.underlay(guarded{unguarded: unguarded{global}}).checkedDraft(command, left)
	if err == nil && !bytes.Equal(left.digest(), expected.HalvesDigest) {
		err = &namespace.StepError{}
	}
	if reply := replyTo(err); err != nil || command.Op.Transact.Trial {
		return &metawire.Vote{Verdict: reply.Verdict, Errno: reply.Errno}
	}
	if global.commitDraft(draft); promised == nil {
		m.runHalves(left, command.Time)
		return vote
	}
	if draft, err = local.underlay(unguarded{local}).draft(command, left, true); err != nil {
		panic("a promised step of a transaction failed: " + err.Error())
	}
	local.vector = local.vector.Merge(global.vector)
	local.commitDraft(draft)
	return vote
}

// promisedExtents lists the new extents that the partition has voted for, each as if it were a file's only one.
func (p *Partition) promisedExtents() namespace.Extents {
	set := namespace.NewExtents()
	for id, promise := range p.promises {
		t := p.machine.Global.moves[id].Command.Op.Transact
		if t == nil || promise.Vote.Verdict != metawire.Verdict_DONE {
			continue
		}
		for _, step := range t.Steps {
			if partition.ID(step.Partition) == p.id {
				addEach(set, namespace.Brought(step))
			}
		}
	}
	return set
}
