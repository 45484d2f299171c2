package backup

import (
	"slices"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// makeStaging makes the staging directory global, whatever the root's policy.
func (r *restoring) makeStaging(c *cut) (namespace.Ino, error) {
	root, err := c.inode(r.ctx, namespace.Root)
	if err != nil {
		return 0, err
	}
	ino, err := r.global.newIno()
	if err != nil {
		return 0, err
	}
	now := time.Now().UnixNano()
	return ino, r.settle(
		settingPolicy(now, namespace.Root, nil),
		at(now, metawire.Op{Create: &metawire.Create{Dir: namespace.Root, Name: r.staging, Ino: ino, Mode: syscall.S_IFDIR | 0o700}}),
		settingPolicy(now, namespace.Root, namespace.ExtraOf(root).Policy),
	)
}

// discard removes a staging directory that is not complete, if there is one.
func (r *restoring) discard(c *cut, names map[string]found) error {
	staging, there := names[r.staging]
	if !there {
		return nil
	}
	type child struct {
		found
		parent metawire.Ref
	}
	remove := func(c child) error {
		s, err := r.session(partition.ID(c.parent.Partition))
		if err == nil {
			s.add(removing(c.parent.Ino, c.found), commandWeight)
		}
		return err
	}
	var global, boundaries, local []child
	w := &walk[metawire.Ref]{cut: c, visit: func(parent metawire.Ref, f found) (self metawire.Ref, enter bool, err error) {
		if f.Ino == staging.Ino {
			f = staging
		}
		switch c := (child{f, parent}); {
		case !namespace.IsDir(f.Inode):
			return self, false, remove(c)
		case f.isStub():
		case f.partition == partition.Global:
			global = append(global, c)
		case partition.ID(parent.Partition) == partition.Global:
			boundaries = append(boundaries, c)
		default:
			local = append(local, c)
		}
		return metawire.Ref{Partition: int16(f.partition), Ino: f.Ino}, true, nil
	}}
	if err := w.run(r.ctx, metawire.Ref{Ino: namespace.Root}, staging.Ino); err != nil {
		return err
	}
	for _, dir := range slices.Backward(slices.Concat(global, boundaries, local)) {
		var err error
		if dir.partition == partition.ID(dir.parent.Partition) {
			err = remove(dir)
		} else {
			err = r.removeDirectory(dir.parent.Ino, dir.found)
		}
		if err != nil {
			return err
		}
	}
	// Unlike a flush, this waits until mounts can see it.
	return r.settle(at(0, metawire.Op{Release: &metawire.Release{}}))
}

func removing(dir namespace.Ino, f found) *metawire.Command {
	return at(time.Now().UnixNano(), metawire.Op{Remove: &metawire.Remove{Dir: dir, Name: f.name, Directory: namespace.IsDir(f.Inode)}})
}

// removeDirectory removes an empty directory from a global one. For a boundary, that takes a move.
func (r *restoring) removeDirectory(parent namespace.Ino, dir found) error {
	removal := removing(parent, dir)
	if dir.partition == partition.Global {
		return r.settle(removal)
	}
	slot := &metawire.Slot{Dir: &metawire.Ref{Ino: parent}, Name: dir.name, Occupant: &metawire.Ref{Partition: int16(dir.partition), Ino: dir.Ino}}
	prepare := at(removal.Time, metawire.Op{Prepare: &metawire.Move{Kind: metawire.MoveKind_REMOVE_DIR, Destination: slot, Directory: true}})
	return r.whileBusy(func() (bool, error) {
		replies, err := r.global.try(prepare)
		if err != nil {
			return false, err
		}
		outcome := replies[0]
		for outcome.Move != 0 {
			// No batch is running, so the vector stands still.
			request := &metawire.MoveRequest{Client: metawire.ClientID(r.client), Move: outcome.Move, Vector: r.vector}
			reply, err := ask(r.ctx, r.site, partition.Global, metarpc.AwaitMove, request)
			if err != nil {
				return false, err
			}
			if reply.Decision != nil {
				outcome = &metawire.Reply{Verdict: reply.Decision.Verdict, Errno: reply.Decision.Errno}
			}
		}
		if outcome.Verdict == metawire.Verdict_BUSY {
			return true, nil
		}
		return false, failureOf(removal.Op, outcome)
	})
}
