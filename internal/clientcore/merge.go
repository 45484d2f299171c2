package clientcore

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/base/inert"
	"globalfs/internal/clientcore/eventual"
	"globalfs/metareplica/namespace"
)

const (
	// A step holds up the next wave, so it gets only this long, and more for its bytes.
	stepLimit    = 30 * time.Second
	timePerKiB   = 16 * time.Millisecond
	refusedDelay = 3 * time.Second
	// So many names are tried for one version.
	maxConflictNames = 100
	maxPathDepth     = 2048
)

// passing are the errors that say nothing against the update itself.
var passing = []syscall.Errno{0, syscall.ENOSPC, syscall.EIO, syscall.EBUSY, syscall.EAGAIN, syscall.ENOTCONN}

// merge is one try of a step of the journal. Whatever it does may be done again, after a crash or an update
// that timed out, so it first looks whether it has been.
type merge struct {
	*eventual.Step
	*eventual.Update // the first
	e                *eventually
	client           *Client
	ctx              context.Context
	caller           *namespace.Caller

	touched  map[Ref]bool
	copied   *Ref   // the file beside which it has put its own version
	conflict string // what has turned out otherwise than the update meant
	paused   bool   // it needs another try, after its outcome is durable
}

func newMerge(e *eventually, step *eventual.Step) *merge {
	m := &merge{Step: step, Update: step.Updates[0], e: e, client: e.client, touched: map[Ref]bool{}}
	caller := *m.Command.Caller
	// A descriptor was opened by what the client last knew of the mode. Only the owner could have had it anyway.
	caller.Opened = caller.Opened && m.node(m.Subject).Inode.UID == caller.UID
	m.caller = &caller
	return m
}

// node returns nil for a directory above the update's that the journal could not record.
func (m *merge) node(id namespace.Ino) *eventual.Node {
	n := m.Nodes[id]
	if n == nil {
		n = m.e.journal.Node(id)
	}
	if n != nil && n.Real != 0 {
		m.touched[Ref(eventual.RealOf(n))] = true
	}
	return n
}

func (m *merge) real(id namespace.Ino) Ref { return Ref(eventual.RealOf(m.node(id))) }

func (m *merge) edit(id namespace.Ino) *eventual.Node {
	if m.Nodes[id] == nil {
		m.Nodes[id] = new(*m.node(id))
	}
	return m.Nodes[id]
}

// settle notes which inode stands for a node.
func (m *merge) settle(id namespace.Ino, attr Attr) {
	n := m.edit(id)
	n.Real, n.Partition, n.Version, n.Base = attr.Ino, int16(attr.Partition), attr.Version, nil
	m.touched[attr.Ref()] = true
	m.e.memory.See(attr.Inode, attr.Partition)
}

func (m *merge) run(ctx context.Context) {
	var cancel context.CancelFunc
	m.ctx, cancel = context.WithTimeout(context.WithValue(ctx, directKey{}, &direct{}), stepLimit+time.Duration(m.Length()>>10)*timePerKiB)
	defer cancel()
	err := m.resolveDoubt()
	if err == nil {
		err = m.perform()
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	switch holdsData := m.Op().Create != nil || eventual.ChangesBytes(m.Op()) || m.node(m.Subject).Staged == m.Sequence; {
	case err == nil:
		m.Done = !m.paused
	case m.ctx.Err() != nil && ctx.Err() == nil:
		m.Delay = refusedDelay
		m.client.options.Log.Warn("a merge has run out of time, and is tried again", "path", m.path(), "error", err)
	case m.ctx.Err() != nil || errors.Is(err, ErrInDoubt) || isOutOfReach(m.ctx, err):
		m.Delay = contactPoll
		m.client.mu.Lock()
		defer m.client.mu.Unlock()
		for ref := range m.touched {
			if p := m.client.parts[ref.Partition]; p != nil && ctx.Err() == nil && (p.isFar() || p == m.client.global) {
				p.loseContact(false)
			}
		}
	case holdsData || slices.Contains(passing, errno):
		if m.Refused, m.Delay = true, refusedDelay; !m.WasRefused() {
			m.client.options.Log.Error("a merge was refused; the update stays in the journal, and is tried again", "path", m.path(), "user", m.caller.UID, "error", err)
		}
	default:
		m.Done, m.conflict = true, "it was refused, and is dropped: "+err.Error()
		m.giveUp()
	}
}

func (m *merge) perform() error {
	switch op := m.Op(); {
	case op.Create != nil:
		return m.create(op.Create)
	case m.real(m.Subject).Ino == 0:
		return errors.New("the journal has no inode for it")
	case eventual.ChangesBytes(op):
		return m.writeBytes()
	case op.Remove != nil:
		return m.remove(eventual.NamesOf(op)[0])
	case op.Link != nil:
		return m.link(eventual.NamesOf(op)[0])
	case op.Rename != nil && op.Rename.Exchange:
		return m.exchange(eventual.NamesOf(op))
	case op.Rename != nil:
		return m.move(eventual.NamesOf(op)[0], eventual.NamesOf(op)[1])
	}
	return m.setAttributes()
}

// resolveDoubt waits until an update that was sent has committed or never will. Registering ends
// whatever an earlier client of the cache directory has left on its way.
func (m *merge) resolveDoubt() error {
	if !m.InDoubt {
		return nil
	}
	at := m.Subject
	if names := eventual.NamesOf(m.Op()); names != nil {
		at = names[0].Dir
	}
	c := m.client
	p, left := c.part(m.real(at).Partition)
	if left != nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := p.awaitRegistration(m.ctx); err != nil {
		return err
	}
	return p.drainTo(m.ctx, p.queue.lastTicket)
}

func (m *merge) setAttributes() (err error) {
	n := m.node(m.Subject)
	if op := m.Op(); op.SetXattr != nil {
		set := *op.SetXattr
		set.MustBeNew, set.MustExist = false, false
		err = m.client.SetXattr(m.ctx, m.caller, m.real(m.Subject), set)
	} else {
		set := *op.SetAttr
		if m.owns(n.Inode) && set.MtimeNow {
			set.Mtime, set.MtimeNow = &m.Command.Time, false
		}
		_, err = m.client.SetAttr(m.ctx, m.caller, m.real(m.Subject), set)
	}
	if errors.Is(err, syscall.ESTALE) || errors.Is(err, syscall.ENODATA) {
		return nil
	}
	return err
}

func (m *merge) owns(inode *namespace.Inode) bool {
	return m.caller.UID == 0 || m.caller.UID == inode.UID
}

func (m *merge) changes() (changes []Change) {
	for ref := range m.touched {
		changes = append(changes, Change{Ino: ref.Ino, Data: true, Names: true})
	}
	return append(changes, Change{Ino: m.Subject, Data: true})
}

// report logs the step's conflict, and returns how many it has had.
func (m *merge) report() int {
	if m.conflict == "" {
		return 0
	}
	m.client.options.Log.Warn("an update from the journal met a conflict", "path", m.path(), "user", m.caller.UID, "outcome", m.conflict)
	return 1
}

// path returns where the subject is, as far as the journal knows.
func (m *merge) path() string {
	var names string
	for n, depth := m.node(m.Subject), 0; n != nil && n.Inode.Ino != namespace.Root && depth < maxPathDepth; n, depth = m.node(n.Place.Dir), depth+1 {
		names = path.Join(nameOf(n), names)
	}
	return inert.Name("/" + names)
}

func nameOf(n *eventual.Node) string {
	if n.Place.Name == "" {
		return fmt.Sprint("inode-", int64(n.Inode.Ino))
	}
	return n.Place.Name
}

// candidate returns the names to try for the update's version of something, from 0 on.
func (m *merge) candidate(name string, try int) string {
	return eventual.ConflictName(name, m.client.options.Region.Name, m.Command.Time, try)
}

// placed notes where the subject has ended up, and what it was meant to be called.
func (m *merge) placed(at, meant eventual.Name) {
	n := m.edit(m.Subject)
	if n.Place, n.Meant = &at, nil; at != meant {
		n.Meant, m.conflict = &meant, "both versions are kept, and this one has another name"
	}
	m.e.memory.SeeName(eventual.Name{Dir: m.real(at.Dir).Ino, Name: at.Name}, n.Real, true)
}

// giveUp keeps a refused update from making those after it lose anything.
func (m *merge) giveUp() {
	switch op, n := m.Op(), m.edit(m.Subject); {
	case op.Link != nil:
		n.Version = -1 // so that its other name is not removed
	case op.Rename != nil && !op.Rename.Exchange:
		if names := eventual.NamesOf(op); n.Meant == nil || *n.Meant != names[0] {
			n.Place = &names[0]
		}
		n.Meant = &eventual.NamesOf(op)[1]
	}
}
