package clientcore

import (
	"context"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func (e *eventually) create(ctx context.Context, caller *namespace.Caller, dir Ref, name string, inode NewInode) (Attr, error) {
	return e.update(ctx, &change{caller: caller, operands: []Ref{dir}, op: func(at []Ref) *metawire.Op {
		return &metawire.Op{Create: &metawire.Create{Dir: at[0].Ino, Name: name, Mode: int32(inode.Mode), Device: int64(inode.Device), Target: inode.Target}}
	}})
}

func (e *eventually) remove(ctx context.Context, caller *namespace.Caller, dir Ref, name string, directory bool) error {
	_, err := e.update(ctx, &change{caller: caller, operands: []Ref{dir}, op: func(at []Ref) *metawire.Op {
		return &metawire.Op{Remove: &metawire.Remove{Dir: at[0].Ino, Name: name, Directory: directory}}
	}})
	return err
}

func (e *eventually) link(ctx context.Context, caller *namespace.Caller, file, dir Ref, name string) (Attr, error) {
	attr, err := e.update(ctx, &change{caller: caller, operands: []Ref{dir, file}, op: func(at []Ref) *metawire.Op {
		return &metawire.Op{Link: &metawire.Link{Dir: at[0].Ino, Ino: at[1].Ino, Name: name}}
	}})
	return numbered(attr, file.Ino), err
}

func (e *eventually) rename(ctx context.Context, caller *namespace.Caller, r Renaming) error {
	_, err := e.update(ctx, &change{caller: caller, operands: []Ref{r.FromDir, r.ToDir}, op: func(at []Ref) *metawire.Op {
		return &metawire.Op{Rename: &metawire.Rename{
			FromDir: at[0].Ino, FromName: r.FromName, ToDir: at[1].Ino, ToName: r.ToName, NoReplace: r.NoReplace, Exchange: r.Exchange,
		}}
	}})
	return err
}

// bypass readies an operand for an update that can't go to the journal, as one of its two paths lacks the cue.
// If the journal has a later state of it, EXDEV makes programs copy that.
func (e *eventually) bypass(ref *Ref) error {
	found, err := e.journal.Find(eventual.Ref(*ref))
	if err == nil && (found.Changed || found.Real.Ino == 0) {
		return syscall.EXDEV
	}
	*ref = Ref(found.Real)
	return err
}

// bypassName is bypass for a directory, a name in it, and what that leads to.
func (e *eventually) bypassName(ctx context.Context, dir *Ref, name string) error {
	if err := e.bypass(dir); err != nil || e.journal.IsEmpty() {
		return err
	}
	_, child, _ := e.client.Lookup(ctx, *dir, name) // a failure is the update's to report
	var at Ref
	if child.Inode != nil {
		at = child.Ref()
	}
	if e.overlays(*dir, name, at) {
		return syscall.EXDEV
	}
	return nil
}

// setAttr makes two updates of one that changes both a file's bytes and more than their time.
func (e *eventually) setAttr(ctx context.Context, caller *namespace.Caller, ref Ref, set metawire.SetAttr) (Attr, error) {
	if set.Size != nil && (set.Mode != nil || set.UID != nil || set.Gid != nil || set.Atime != nil) {
		if _, err := e.setAttr(ctx, caller, ref, metawire.SetAttr{Size: set.Size}); err != nil {
			return Attr{}, err
		}
		set.Size = nil
	}
	ch := &change{caller: caller, operands: []Ref{ref}, op: func(at []Ref) *metawire.Op {
		op := set
		op.Ino = at[0].Ino
		return &metawire.Op{SetAttr: &op}
	}}
	if set.Size != nil {
		return e.updateBytes(ctx, ch)
	}
	attr, err := e.update(ctx, ch)
	return numbered(attr, ref.Ino), err
}

func (e *eventually) setXattr(ctx context.Context, caller *namespace.Caller, ref Ref, set metawire.SetXattr) error {
	_, err := e.update(ctx, &change{caller: caller, operands: []Ref{ref}, op: func(at []Ref) *metawire.Op {
		op := set
		op.Ino = at[0].Ino
		return &metawire.Op{SetXattr: &op}
	}})
	return err
}

// updateThrough is File.update for a proxy.
func (e *eventually) updateThrough(ctx context.Context, f *File, caller *namespace.Caller, op *metawire.Op, data []byte) (Attr, error) {
	e.client.mu.Lock()
	err := f.proxy.failure()
	e.client.mu.Unlock()
	if err != nil {
		return Attr{}, err
	}
	attr, err := e.updateBytes(ctx, &change{caller: caller, operands: []Ref{f.Ref()}, data: data, file: f, op: func(at []Ref) *metawire.Op {
		op := *op
		switch {
		case own(&op.WriteExtents):
			op.WriteExtents.Ino = at[0].Ino
		case own(&op.Allocate):
			op.Allocate.Ino = at[0].Ino
		case own(&op.SetAttr):
			op.SetAttr.Ino = at[0].Ino
		}
		return &op
	}})
	return numbered(attr, f.ino), err
}

// updateBytes makes a file's changes one at a time, or the client's own would look like another's.
func (e *eventually) updateBytes(ctx context.Context, ch *change) (Attr, error) {
	c := e.client
	ctx, cancel := begin(ctx)
	defer cancel()
	found, err := e.journal.Find(eventual.Ref(ch.operands[0]))
	if err != nil {
		return Attr{}, err
	}
	turn := make(chan struct{})
	c.mu.Lock()
	ahead := e.writing[found.ID]
	e.writing[found.ID] = turn
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if close(turn); e.writing[found.ID] == turn {
			delete(e.writing, found.ID)
		}
	}()
	if ahead != nil {
		<-ahead // which keeps to its own time
	}
	attr, err := e.update(ctx, ch)
	return numbered(attr, ch.operands[0].Ino), err
}
