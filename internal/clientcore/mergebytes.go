package clientcore

import (
	"bytes"
	"errors"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Bytes are stored and compared in chunks of about this size.
const mergeChunk = 4 << 20

func (m *merge) last() *eventual.Update { return m.Updates[len(m.Updates)-1] }

// writeBytes changes a file in place if nobody else has, and else keeps its own version beside that one.
func (m *merge) writeBytes() error {
	n, pieces := m.node(m.Subject), eventual.PiecesOf(m.Updates)
	var now Attr
	var written, asSeen bool
	err := m.client.Transact(m.ctx, m.caller, func(tx *Tx) (err error) {
		var exists bool
		now, exists, err = tx.stillHas(m.real(m.Subject))
		if written = false; !exists || now.Nlink == 0 && !m.Nameless {
			return err
		}
		if _, err := tx.Stat(now.Ref()); err != nil {
			return err
		}
		if asSeen = now.Version == n.Version; !asSeen {
			written, err = m.holds(tx, now, pieces)
			return err
		}
		written = true
		now, err = m.fill(tx, now, pieces)
		return err
	})
	switch {
	case err == nil && written:
		// What has this step's bytes may have another's too.
		if asSeen || now.Mtime == m.last().Mtime || m.InDoubt && now.Version == n.Version+1 {
			m.settle(m.Subject, now)
			m.e.refreshLater(now.Ref())
		} else {
			m.edit(m.Subject).Base = nil
		}
		return nil
	case err != nil && !errors.Is(err, syscall.EACCES) && !errors.Is(err, syscall.EPERM):
		return err
	case m.Nameless:
		return nil // nobody could ever open it again
	}
	return m.copyBeside(pieces)
}

// eachChunk passes on the pieces that are no holes, joined where they touch.
func (m *merge) eachChunk(pieces []namespace.Extent, use func(offset int64, data []byte) error) error {
	var chunk []byte
	for i, piece := range pieces {
		if eventual.IsHole(piece) {
			continue
		}
		data, err := m.e.journal.Bytes(piece)
		if err != nil {
			return err
		}
		chunk = append(chunk, data...)
		if i+1 == len(pieces) || eventual.IsHole(pieces[i+1]) || pieces[i+1].Offset != piece.End() || len(chunk) >= mergeChunk {
			if err := use(piece.End()-int64(len(chunk)), chunk); err != nil {
				return err
			}
			chunk = chunk[:0]
		}
	}
	return nil
}

// fill makes the step's changes to a file, and returns its new state.
func (m *merge) fill(tx *Tx, file Attr, pieces []namespace.Extent) (Attr, error) {
	for _, piece := range pieces {
		if eventual.IsHole(piece) && piece.Offset < file.Size {
			if err := tx.Punch(file.Ref(), piece.Offset, piece.Length); err != nil {
				return Attr{}, err
			}
		}
	}
	if err := m.eachChunk(pieces, func(offset int64, data []byte) error { return tx.write(file.Ref(), data, offset, false) }); err != nil {
		return Attr{}, err
	}
	set := metawire.SetAttr{Size: &m.last().Size}
	if m.owns(file.Inode) {
		set.Mtime = &m.last().Mtime
	}
	if err := tx.SetAttr(file.Ref(), set); err != nil {
		return Attr{}, err
	}
	file, _, err := tx.stillHas(file.Ref())
	return file, err
}

var errDiffers = errors.New("the file has other bytes")

// holds reports whether a file is as the step would leave it.
func (m *merge) holds(tx *Tx, file Attr, pieces []namespace.Extent) (bool, error) {
	if file.Size != m.last().Size {
		return false, nil
	} else if file.Mtime == m.last().Mtime {
		return true, nil
	}
	for _, piece := range pieces {
		if eventual.IsHole(piece) {
			if s, err := tx.Yank(file.Ref(), piece.Offset, piece.Length); err != nil || len(s.Extents) > 0 {
				return false, err
			}
		}
	}
	err := m.eachChunk(pieces, func(offset int64, data []byte) error {
		s, err := tx.Yank(file.Ref(), offset, int64(len(data)))
		found := make([]byte, s.Length)
		if err == nil {
			err = tx.ReadSlice(s, found)
		}
		if err == nil && !bytes.Equal(found, data) {
			return errDiffers
		}
		return err
	})
	if errors.Is(err, errDiffers) {
		return false, nil
	}
	return err == nil, err
}
