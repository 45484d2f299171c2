package eventual

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

// resealed mends the checksums, or no change would get past them.
func resealed(data []byte) []byte {
	data = slices.Clone(data)
	for rest := data[min(len(data), preludeLength):]; len(rest) >= frameHead; {
		length := frameHead + int64(binary.BigEndian.Uint32(rest))
		if length > int64(len(rest)) {
			break
		}
		binary.BigEndian.PutUint32(rest[4:], frameSum(rest[:length]))
		rest = rest[length:]
	}
	return data
}

// Whatever is accepted must be safe to show and to merge.
func FuzzJournal(f *testing.F) {
	d, random, model := newDesk(f), rand.New(rand.NewPCG(1, 1)), map[string]string{}
	for range 3 {
		d.mergeWave(random)
		for range 6 {
			d.must(d.change(random, model))
		}
		f.Add(d.stored())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, data := range [][]byte{data, resealed(data)} {
			j := newJournal("")
			end, err := scan(bytes.NewReader(data), int64(len(data)), j.apply)
			if err != nil {
				continue
			} else if end > int64(len(data)) {
				t.Fatalf("it ends at %d of %d bytes", end, len(data))
			}
			j.sweep()
			j.dismiss(j.undone(nil))
			for _, s := range j.choose(everywhere) {
				if j.Node(s.Updates[0].Subject) == nil {
					err = errors.New("a step has no subject")
				} else if ChangesBytes(s.Updates[0].Op()) {
					err = errors.Join(err, checkPieces(j, s))
				}
			}
			if err != nil {
				t.Fatal(err)
			}
		}
	})
}

func checkPieces(j *Journal, s *Step) error {
	for _, piece := range PiecesOf(s.Updates) {
		if u := j.find(sequenceOf(piece)); !IsHole(piece) && (u == nil || int64(piece.BlockOffset)+piece.Length > u.length) {
			return errors.New("a piece is not in its update")
		}
	}
	return nil
}
