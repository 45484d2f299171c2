package eventual

import (
	"encoding/binary"
	"slices"

	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
)

// A piece of a file is an extent whose block stands for the update that has its bytes. A hole has the zero block.
// Where a file has no piece, it is as in the cluster.

func sequenceOf(piece namespace.Extent) int64 { return int64(binary.BigEndian.Uint64(piece.Block[:])) }

// IsHole reports whether a piece is all zeros.
func IsHole(piece namespace.Extent) bool { return piece.Block == block.Name{} }

// piece returns the range that an update of bytes replaces.
func (u *Update) piece() (piece namespace.Extent) {
	switch op := u.Op(); {
	case op.WriteExtents != nil:
		piece.Offset, piece.Length = op.WriteExtents.Offset, u.length
		binary.BigEndian.PutUint64(piece.Block[:], uint64(u.Sequence))
	case op.Allocate != nil && op.Allocate.Punch:
		piece.Offset, piece.Length = op.Allocate.Offset, op.Allocate.Length
	case op.SetAttr != nil:
		piece.Offset, piece.Length = u.Size, namespace.MaxFileSize-u.Size
	}
	return piece
}

func (u *Update) lay(pieces namespace.Extents) {
	pastEnd := namespace.Extent{Offset: u.SizeBefore, Length: namespace.MaxFileSize - u.SizeBefore}
	for _, piece := range []namespace.Extent{pastEnd, u.piece()} {
		if piece.Length > 0 {
			pieces.Apply(namespace.ExtentEdit{Ino: u.Subject, Start: piece.Offset, End: piece.End(), With: []namespace.Extent{piece}})
		}
	}
}

// PiecesOf returns, in order, what a series of updates to one file's bytes leaves in it.
func PiecesOf(updates []*Update) (pieces []namespace.Extent) {
	laid, last := namespace.NewExtents(), updates[len(updates)-1]
	for _, u := range updates {
		u.lay(laid)
	}
	for piece := range laid.Overlapping(last.Subject, 0, last.Size) {
		pieces = append(pieces, piece.Clip(0, last.Size))
	}
	return pieces
}

// Bytes returns the bytes of a piece that is no hole. Its update must still wait.
func (j *Journal) Bytes(piece namespace.Extent) ([]byte, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.bytes(piece)
}

func (j *Journal) bytes(piece namespace.Extent) ([]byte, error) {
	data, err := j.log.data(j.find(sequenceOf(piece)).frame)
	if err != nil {
		return nil, err
	}
	return data[piece.BlockOffset:][:piece.Length], nil
}

// HasBytes reports whether waiting updates change a file's bytes.
func (j *Journal) HasBytes(id namespace.Ino) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	for range j.pieces.Overlapping(id, 0, namespace.MaxFileSize) {
		return true
	}
	return false
}

// Read fills buf from an offset of a file, as far as the file goes. It returns the ranges that it has left
// because they are as in the cluster. The node is nil if no waiting update changes the file.
func (j *Journal) Read(id namespace.Ino, buf []byte, offset int64) (n *Node, done int, left []namespace.Extent, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.claims.changed[Name{Dir: id}] == 0 {
		return nil, 0, nil, nil
	}
	n = j.nodes[id]
	done = int(max(0, min(int64(len(buf)), n.Inode.Size-offset)))
	next, end := offset, offset+int64(done)
	clear(buf[:done])
	for piece := range j.pieces.Overlapping(id, offset, end) {
		piece = piece.Clip(offset, end)
		left, next = append(left, namespace.Extent{Offset: next, Length: piece.Offset - next}), piece.End()
		if !IsHole(piece) {
			data, err := j.bytes(piece)
			if err != nil {
				return nil, 0, nil, err
			}
			copy(buf[piece.Offset-offset:], data)
		}
	}
	left = append(left, namespace.Extent{Offset: next, Length: end - next})
	return n, done, slices.DeleteFunc(left, func(gap namespace.Extent) bool { return gap.Length == 0 }), nil
}
