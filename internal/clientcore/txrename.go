package clientcore

import (
	"cmp"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Rename takes a file along to another partition, with its blocks. That fails with EXDEV for a directory, a boundary,
// a file with locks or with further names, a directory that places its children, and with either flag.
func (tx *Tx) Rename(r Renaming) (err error) {
	if r.FromDir, err = tx.locate(r.FromDir); err == nil {
		r.ToDir, err = tx.locate(r.ToDir)
	}
	defer func() {
		delete(tx.checkedName[r.FromDir.Ino], r.FromName)
		delete(tx.checkedName[r.ToDir.Ino], r.ToName)
	}()
	switch {
	case err != nil:
	case r.FromDir.Partition == r.ToDir.Partition:
		_, _, err = tx.step(r.FromDir, &metawire.Act{Rename: &metawire.Rename{
			FromDir: r.FromDir.Ino, FromName: r.FromName, ToDir: r.ToDir.Ino, ToName: r.ToName, NoReplace: r.NoReplace, Exchange: r.Exchange,
		}})
	case r.NoReplace || r.Exchange:
		err = syscall.EXDEV
	default:
		err = tx.carry(r)
	}
	return err
}

func (tx *Tx) carry(r Renaming) error {
	file, err := tx.Lookup(r.FromDir, r.FromName)
	if err != nil {
		return err
	}
	from, to := tx.view(r.FromDir.Partition), tx.view(r.ToDir.Partition)
	leave := &metawire.Act{Leave: &metawire.Leave{Dir: r.FromDir.Ino, Name: r.FromName, Ino: file.Ino, To: int16(to.id)}}
	leaving, err := tx.rehearse(from, leave)
	if err != nil {
		return err
	}
	to.arriving = file.Ino
	defer func() { to.arriving = -1 }()
	arrive := &metawire.Act{Arrive: &metawire.Arrive{Dir: r.ToDir.Ino, Name: r.ToName}}
	arrive.Arrive.File, leave.Leave.Digest = namespace.Carrying(leaving.Inode, leaving.Extents)
	if _, err := tx.rehearse(to, arrive); err != nil {
		return err
	}
	tx.showedTime = tx.showedTime || from.draft.Changes(file.Ino)
	_, errLeave := tx.stepIn(from.id, leave)
	_, errArrive := tx.stepIn(to.id, arrive)
	if err := tx.Fail(cmp.Or(errLeave, errArrive)); err != nil {
		return err
	}
	return tx.bring(to.id, Slice{Partition: from.id, Length: leaving.Inode.Size, Extents: leaving.Extents})
}

// rehearse makes a step of an act only if it fails, so that neither half of a rename happens without the other.
func (tx *Tx) rehearse(in *txView, act *metawire.Act) (namespace.Outcome, error) {
	outcome, err := in.draft.Try(&metawire.Command{Caller: tx.caller, Time: tx.time}, act)
	if err == nil && outcome.Errno != 0 {
		return tx.stepIn(in.id, act)
	}
	return outcome, tx.Fail(err)
}
