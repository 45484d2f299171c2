package eventual

import (
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// desk is a journal over a model of a cluster that has one directory, and no other client.
type desk struct {
	*Journal
	t     testing.TB
	names map[string]namespace.Ino
	files map[namespace.Ino][]byte
}

func newDesk(t testing.TB) *desk {
	d := &desk{t: t, names: map[string]namespace.Ino{}, files: map[namespace.Ino][]byte{}}
	d.open(filepath.Join(t.TempDir(), "journal"))
	t.Cleanup(func() { d.must(d.Close()) })
	return d
}

func (d *desk) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d *desk) open(path string) {
	d.t.Helper()
	journal, err := Open(path)
	d.must(err)
	d.Journal = journal
	d.must(d.Attach("cluster", NewMemory(1<<20)))
}

func (d *desk) stored() []byte {
	data, err := os.ReadFile(d.path)
	d.must(err)
	return data
}

// restartWith goes on from a disk that holds the given bytes.
func (d *desk) restartWith(data []byte) {
	d.t.Helper()
	d.must(d.Close())
	d.must(os.WriteFile(d.path, data, 0o600))
	d.open(d.path)
}

func (d *desk) find(name string) Found {
	to, changed := d.Entry(Name{Dir: namespace.Root, Name: name})
	if !changed {
		to.Ino = d.names[name]
	}
	found, err := d.Find(to)
	d.must(err)
	return found
}

func (d *desk) draft(op *metawire.Op, data string, names ...string) *Draft {
	root := &namespace.Inode{Ino: namespace.Root, Parent: namespace.Root, Mode: syscall.S_IFDIR | 0o755, Nlink: 2, Size: int64(len(d.names))}
	draft := &Draft{
		Merges: d.Merges(), Command: &metawire.Command{Op: op, Caller: &namespace.Caller{}}, Data: []byte(data),
		Occupants: map[Name]namespace.Ino{}, Inodes: map[namespace.Ino]Seen{namespace.Root: {Inode: root}},
	}
	for _, name := range names {
		if found := d.find(name); found.ID != 0 {
			file := &namespace.Inode{Ino: found.ID, Parent: namespace.Root, Mode: syscall.S_IFREG | 0o644, Nlink: 1, Size: int64(len(d.files[found.Real.Ino]))}
			draft.Occupants[Name{Dir: namespace.Root, Name: name}], draft.Inodes[found.ID] = found.ID, Seen{Inode: file}
		}
	}
	return draft
}

func (d *desk) add(op *metawire.Op, data string, names ...string) error {
	_, err := d.Add(d.draft(op, data, names...))
	return err
}

func creating(name string) *metawire.Op {
	return &metawire.Op{Create: &metawire.Create{Dir: namespace.Root, Name: name, Mode: syscall.S_IFREG | 0o644}}
}

func (d *desk) create(name string) error { return d.add(creating(name), "", name) }

func (d *desk) write(name, text string, offset int64) error {
	return d.add(&metawire.Op{WriteExtents: &metawire.Write{Ino: d.find(name).ID, Offset: offset}}, text, name)
}

func (d *desk) truncate(name string, size int64) error {
	return d.add(&metawire.Op{SetAttr: &metawire.SetAttr{Ino: d.find(name).ID, Size: &size}}, "", name)
}

func (d *desk) remove(name string) error {
	return d.add(&metawire.Op{Remove: &metawire.Remove{Dir: namespace.Root, Name: name}}, "", name)
}

func (d *desk) rename(from, to string, exchange bool) error {
	op := &metawire.Rename{FromDir: namespace.Root, FromName: from, ToDir: namespace.Root, ToName: to, Exchange: exchange}
	return d.add(&metawire.Op{Rename: op}, "", from, to)
}

// shown returns the files that the journal shows over the cluster's.
func (d *desk) shown() map[string]string {
	names, shown := slices.Collect(maps.Keys(d.names)), map[string]string{}
	for _, entry := range d.Entries(namespace.Root, "", 1000) {
		names = append(names, entry.Name)
	}
	for _, name := range names {
		found, buf := d.find(name), make([]byte, 1<<12)
		if found.ID == 0 {
			continue
		}
		n, done, left, err := d.Read(found.ID, buf, 0)
		d.must(err)
		if n == nil {
			done = copy(buf, d.files[found.Real.Ino])
		}
		for _, gap := range left {
			copy(buf[gap.Offset:gap.End()], d.files[found.Real.Ino][gap.Offset:])
		}
		shown[name] = string(buf[:done])
	}
	return shown
}

func (d *desk) expect(want map[string]string) {
	d.t.Helper()
	if got := d.shown(); !maps.Equal(got, want) {
		d.t.Fatalf("shows %q\nwant  %q", got, want)
	}
}

func everywhere(partition.ID) bool { return true }

// mergeWave makes a wave's steps in any order, and returns how many it had.
func (d *desk) mergeWave(random *rand.Rand) int {
	steps, err := d.Wave(everywhere, nil)
	d.must(err)
	for _, i := range random.Perm(len(steps)) {
		d.perform(steps[i])
		steps[i].Done = true
	}
	d.must(d.Finish(steps))
	return len(steps)
}

func (d *desk) perform(s *Step) {
	u := s.Updates[0]
	n := new(*d.Node(u.Subject))
	switch op := u.Op(); {
	case op.Create != nil:
		n.Real = namespace.Root + 1 + namespace.Ino(len(d.files))
		s.Nodes[u.Subject], d.names[op.Create.Name], d.files[n.Real] = n, n.Real, nil
	case op.Remove != nil:
		delete(d.names, op.Remove.Name)
	case op.Rename != nil:
		from, to := op.Rename.FromName, op.Rename.ToName
		if d.names[from], d.names[to] = d.names[to], d.names[from]; !op.Rename.Exchange {
			delete(d.names, from)
		}
	default:
		file := resized(d.files[n.Real], s.Updates[len(s.Updates)-1].Size)
		for _, piece := range PiecesOf(s.Updates) {
			if clear(file[piece.Offset:piece.End()]); !IsHole(piece) {
				data, err := d.Bytes(piece)
				d.must(err)
				copy(file[piece.Offset:], data)
			}
		}
		d.files[n.Real] = file
	}
}

func resized(data []byte, size int64) []byte {
	result := make([]byte, size)
	copy(result, data)
	return result
}
