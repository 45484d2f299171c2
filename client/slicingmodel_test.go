package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// slicingModel is files in three partitions, open in several clients, beside the plain bytes that they should have.
type slicingModel struct {
	*testing.T
	random  *rand.Rand
	clients []*client.Client
	files   []*modelFile
	handles []modelHandle
}

type modelFile struct {
	name  string
	opens []*client.File // by client
	bytes []byte
	// keeper has all that was yanked, or a slow run would see some of it collected.
	keeper *client.File
}

type modelHandle struct {
	encoded, bytes []byte
}

const maxModelSize = 600_000

func (f *modelFile) put(offset int, data []byte) {
	if len(data) > 0 {
		f.bytes = append(f.bytes, make([]byte, max(0, offset+len(data)-len(f.bytes)))...)
		copy(f.bytes[offset:], data)
	}
}

func (f *modelFile) section(offset, length int) []byte {
	return f.bytes[min(offset, len(f.bytes)):min(offset+length, len(f.bytes))]
}

func TestSlicingAgreesWithAModel(t *testing.T) {
	t.Parallel()
	runSlicingModel(t, 1, 250)
}

func runSlicingModel(t *testing.T, seed uint64, steps int) {
	c := testcluster.Shared(t, "--regions", "2", "--nodes", "1", "--wan=false")
	m := &slicingModel{T: t, random: rand.New(rand.NewPCG(seed, 0))}
	for _, o := range []client.Options{{Region: "us-west"}, {Region: "us-east"}, {Region: "us-west", NoCache: true}} {
		o.ClusterFile = c.Dir.ClusterFile()
		files, err := client.Connect(t.Context(), o)
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		m.clients = append(m.clients, files)
	}
	for _, partition := range []string{"us-west", "us-west", "us-east", "global"} {
		f := &modelFile{name: c.NewDir(partition) + "/f"}
		for _, files := range m.clients {
			f.opens = append(f.opens, openNew(t, files, f.name, os.O_RDWR))
		}
		f.keeper = openNew(t, m.clients[0], f.name+".yanked", os.O_WRONLY)
		m.files = append(m.files, f)
	}
	for step := range steps {
		// The first client works alone for a while, as only then does it hold files and have writes queued.
		by, f := 0, m.files[m.random.IntN(len(m.files))]
		if step > steps/2 {
			by = m.random.IntN(len(m.clients))
		}
		did := m.step(by, f)
		if step%2 == 0 {
			continue
		}
		got := make([]byte, len(f.bytes)+1)
		if n, _ := f.opens[by].ReadAt(got, 0); !bytes.Equal(got[:n], f.bytes) {
			t.Fatalf("seed %d, step %d: after %s by client %d, %s differs", seed, step, did, by, f.name)
		}
	}
	for _, f := range m.files {
		for _, files := range m.clients {
			expectBytes(t, files, f.name, f.bytes)
		}
	}
}

func (m *slicingModel) step(by int, f *modelFile) string {
	random, open := m.random, f.opens[by]
	offset, length := random.IntN(len(f.bytes)+2000), random.IntN(1<<random.IntN(20))
	switch choice := random.IntN(16); {
	case len(f.bytes) > maxModelSize:
		f.bytes = f.bytes[:offset%maxModelSize]
		must(m.T, open.Truncate(int64(len(f.bytes))))
		return "a truncation"
	case choice < 4:
		data := noiseOf(byte(random.Uint32()), length)
		_, err := open.WriteAt(data, int64(offset))
		must(m.T, err)
		f.put(offset, data)
		return "a write"
	case choice < 8 || len(m.handles) == 0:
		m.yank(open, f, offset, length)
		return "a yank"
	case choice < 11:
		pieces, data := m.someHandles()
		must(m.T, open.Paste(int64(offset), pieces...))
		f.put(offset, data)
		return "a paste"
	case choice < 13:
		pieces, data := m.someHandles()
		must(m.T, open.Append(pieces...))
		f.put(len(f.bytes), data)
		return "an append"
	case choice < 15:
		must(m.T, open.Punch(int64(offset), int64(length)))
		clear(f.section(offset, length))
		return "a punch"
	}
	var sources []string
	f.bytes = nil
	for range 1 + random.IntN(3) {
		if source := m.files[random.IntN(len(m.files))]; source != f {
			sources, f.bytes = append(sources, source.name), append(f.bytes, source.bytes...)
		}
	}
	if len(sources) == 1 {
		must(m.T, m.clients[by].Copy(m.Context(), sources[0], f.name))
	} else {
		must(m.T, m.clients[by].Concat(m.Context(), f.name, sources, 0o644))
	}
	return fmt.Sprint("a concatenation of ", sources)
}

func (m *slicingModel) yank(open *client.File, f *modelFile, offset, length int) {
	want := slices.Clone(f.section(offset, length))
	s, err := open.Yank(int64(offset), int64(length))
	if got := bytes.Repeat([]byte{1}, length); length%2 == 0 && err == nil {
		if s, err = open.YankInto(got, int64(offset)); err == nil && !bytes.Equal(got[:s.Len()], want) {
			m.Fatalf("a yank of %d bytes at %d read other bytes", length, offset)
		}
	}
	must(m.T, errors.Join(err, f.keeper.Append(s)))
	encoded, err := s.MarshalBinary()
	must(m.T, err)
	m.handles = append(m.handles, modelHandle{encoded, want})
}

func (m *slicingModel) someHandles() (pieces []client.Slice, data []byte) {
	for range 1 + m.random.IntN(3) {
		h := m.handles[m.random.IntN(len(m.handles))]
		var s client.Slice
		must(m.T, s.UnmarshalBinary(h.encoded))
		if m.random.IntN(3) == 0 {
			offset, length := m.random.IntN(len(h.bytes)+1), m.random.IntN(len(h.bytes)+1)
			s, h.bytes = s.Section(int64(offset), int64(length)), h.bytes[offset:min(len(h.bytes), offset+length)]
		}
		pieces, data = append(pieces, s), append(data, h.bytes...)
	}
	return pieces, data
}
