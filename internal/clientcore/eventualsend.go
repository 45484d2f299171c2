package clientcore

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// An update that times out may commit much later, when others have written what it has not seen. So all that
// destroys something is sent as a transaction, which holds only if that thing is as it was just read.

// unanswered is the error of an update that has had no answer in time.
type unanswered struct {
	sent    bool          // it may commit
	created namespace.Ino // the number of what it would create
}

func (*unanswered) Error() string { return "the update has had no answer in time" }

// direct marks the context of updates that are not written back and ask for no grant. What is written back could not
// be made durable if contact were lost, and a grant would then hold up the other side.
type direct struct {
	created namespace.Ino // the number with which a create was last queued; the client's mutex guards it
}

type directKey struct{}

// send makes a change in the cluster, and returns when it has committed.
func (e *eventually) send(ctx context.Context, ch *change, at []Ref) (Attr, error) {
	c, op, sending := e.client, ch.op(at), &direct{}
	p, err := c.part(at[0].Partition)
	if err != nil {
		return Attr{}, err
	}
	attr, guarded, err := e.sendOp(context.WithValue(strictly(ctx), directKey{}, sending), ch, op, at)
	if isOutOfReach(ctx, err) {
		c.mu.Lock()
		defer c.mu.Unlock()
		p.loseContact(false)
		return Attr{}, &unanswered{sent: !guarded || errors.Is(err, ErrInDoubt), created: sending.created}
	} else if err != nil {
		return Attr{}, err
	}
	if e.note(op, attr); eventual.ChangesBytes(op) {
		e.refreshLater(attr.Ref())
	}
	for i, ref := range ch.operands {
		if ref.Ino != at[i].Ino || ch.file != nil && ch.file.ino != at[i].Ino { // a kernel takes it for another inode
			c.options.Observer.Changed([]Change{{Ino: at[i].Ino, Data: true, Names: true}})
		}
	}
	attr.Cacheable = false
	return attr, nil
}

// sendOp also reports whether it has used a transaction.
func (e *eventually) sendOp(ctx context.Context, ch *change, op *metawire.Op, at []Ref) (attr Attr, guarded bool, err error) {
	c := e.client
	switch {
	case op.Create != nil:
		attr, err = c.Create(ctx, ch.caller, at[0], op.Create.Name, NewInode{Mode: uint32(op.Create.Mode), Device: uint32(op.Create.Device), Target: op.Create.Target})
	case op.Link != nil:
		attr, err = c.Link(ctx, ch.caller, at[1], at[0], op.Link.Name)
	case op.Remove != nil && op.Remove.Directory:
		err = c.Remove(ctx, ch.caller, at[0], op.Remove.Name, true)
	case op.Remove != nil:
		return Attr{}, true, e.unseating(ctx, ch.caller, at[0], op.Remove.Name, func(tx *Tx) error { return tx.Remove(at[0], op.Remove.Name, false) })
	case op.Rename != nil:
		guarded, err = e.sendRename(ctx, ch.caller, renamingOf(op.Rename, at[0], at[1]))
	case op.SetXattr != nil:
		err = c.SetXattr(ctx, ch.caller, at[0], *op.SetXattr)
	case !eventual.ChangesBytes(op):
		attr, err = c.SetAttr(ctx, ch.caller, at[0], *op.SetAttr)
	default:
		return e.sendBytes(ctx, ch, op, at[0])
	}
	return attr, guarded, err
}

func renamingOf(op *metawire.Rename, from, to Ref) Renaming {
	return Renaming{FromDir: from, FromName: op.FromName, ToDir: to, ToName: op.ToName, NoReplace: op.NoReplace, Exchange: op.Exchange}
}

func (e *eventually) sendRename(ctx context.Context, caller *namespace.Caller, r Renaming) (guarded bool, err error) {
	harmless := r
	harmless.NoReplace = r.NoReplace || !r.Exchange
	if err := e.client.Rename(ctx, caller, harmless); harmless == r || !errors.Is(err, syscall.EEXIST) {
		return false, err
	}
	return true, e.unseating(ctx, caller, r.ToDir, r.ToName, func(tx *Tx) error { return tx.Rename(r) })
}

// unseating runs a transaction that holds only if what a name leads to has not changed.
func (e *eventually) unseating(ctx context.Context, caller *namespace.Caller, dir Ref, name string, do func(*Tx) error) error {
	return e.client.Transact(ctx, caller, func(tx *Tx) error {
		if _, exists, err := tx.stillHas(dir); !exists {
			return cmp.Or(err, error(syscall.ESTALE))
		}
		if found, err := tx.Lookup(dir, name); err == nil && found.Type == syscall.S_IFREG {
			if _, err := tx.Stat(found.Ref); err != nil {
				return err
			}
		}
		return do(tx)
	})
}

func (e *eventually) sendBytes(ctx context.Context, ch *change, op *metawire.Op, at Ref) (attr Attr, guarded bool, err error) {
	c := e.client
	if ch.file != nil {
		c.mu.Lock()
		f := ch.file.proxy.real
		// A lock guards it too: nobody else gets that before the partition has stopped taking this client's writes.
		harmless := f != nil && f.ino == at.Ino && (f.isLocked() || op.WriteExtents != nil && op.WriteExtents.Append)
		c.mu.Unlock()
		if harmless {
			attr, err = f.update(ctx, ch.caller, op, ch.data)
			return attr, false, err
		}
	}
	err = c.Transact(ctx, ch.caller, func(tx *Tx) error {
		if _, exists, err := tx.stillHas(at); !exists {
			return cmp.Or(err, error(syscall.ESTALE))
		}
		_, err := tx.Stat(at)
		if write := op.WriteExtents; err == nil && write != nil {
			err = tx.write(at, ch.data, write.Offset, write.Append)
		} else if err == nil {
			_, _, err = tx.step(at, &metawire.Act{SetAttr: op.SetAttr, Allocate: op.Allocate})
		}
		if err == nil {
			attr, _, err = tx.stillHas(at)
		}
		return err
	})
	return attr, true, err
}

// stillHas returns an inode as the transaction has it so far, or false if it is gone. It takes no step.
func (tx *Tx) stillHas(ref Ref) (Attr, bool, error) {
	for range maxHops {
		inode, err := tx.view(ref.Partition).load(ref.Ino)
		if errors.Is(err, syscall.ESTALE) {
			return Attr{}, false, nil
		} else if err != nil {
			return Attr{}, false, tx.Fail(err)
		}
		home, away := namespace.Away(inode)
		if !away {
			return Attr{inode, ref.Partition, false}, true, nil
		}
		ref.Partition = home
	}
	return Attr{}, false, tx.Fail(errConflict)
}

func (tx *Tx) write(file Ref, data []byte, offset int64, atEnd bool) error {
	s, err := tx.Store(file, data)
	if err != nil {
		return err
	}
	return tx.Paste(file, s, offset, atEnd)
}
