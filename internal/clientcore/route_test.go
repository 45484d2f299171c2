package clientcore

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"syscall"
	"testing"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// journey is a file that is opened in the first of some partitions, and then moves through the others.
type journey struct {
	by   string
	way  []string
	name string // of the file, or of the directory around it
	held []held
}

type held struct {
	*side
	mode string
	file *File
	ref  Ref // as it was when the file was opened
}

// openAll makes a file for each way to move, and opens it in a client of each mode. None of those knows Europe.
func openAll(r *regions, mover *side) (holders []*side, journeys []*journey) {
	ways := [][]string{{global, europe}, {west, europe}, {east, europe}, {east, global}, {east, west}, {east, europe, west}, {west, europe, global}}
	for _, by := range []string{"rename", "transaction", "place"} {
		for _, way := range ways {
			j := &journey{by: by, way: way, name: fmt.Sprint(by, way)}
			if by == "place" {
				mover.must(errors.Join(mover.mkdir(r.at(global, j.name)), mover.place(r.at(global, j.name), way[0])))
			}
			mover.must(mover.write(j.path(r, way[0]), j.name, 0))
			journeys = append(journeys, j)
		}
	}
	mover.must(mover.Drain(mover.ctx))
	for mode := range modes {
		s := r.connect(west, mode)
		holders = append(holders, s)
		for _, j := range journeys {
			f := s.mustOpen(j.path(r, j.way[0]))
			j.held = append(j.held, held{s, mode, f, f.Ref()})
		}
	}
	return holders, journeys
}

func (j *journey) path(r *regions, in string) string {
	if j.by == "place" {
		return r.at(global, j.name+"/file")
	}
	return r.at(in, j.name)
}

// travel ends with the file's removal.
func (j *journey) travel(r *regions, mover *side) {
	for i, to := range j.way[1:] {
		switch j.by {
		case "rename":
			mover.must(mover.rename(j.path(r, j.way[i]), j.path(r, to), false))
		case "transaction":
			mover.must(mover.renameInTransaction(j.path(r, j.way[i]), j.path(r, to)))
		default:
			mover.must(mover.place(r.at(global, j.name), to))
		}
	}
	mover.must(mover.remove(j.path(r, j.way[len(j.way)-1]), false))
}

// read makes the calls that need no registration.
func (h held) read(want string) error {
	_, err := h.GetAttr(h.ctx, h.ref)
	buf := make([]byte, 100)
	n, _, readErr := h.file.ReadAt(h.ctx, buf, 0, AnyVersion)
	if readErr == nil && string(buf[:n]) != want {
		readErr = fmt.Errorf("it has %q", buf[:n])
	}
	return errors.Join(err, readErr)
}

func (h held) update() error {
	_, err := h.SetAttr(h.ctx, h.caller, h.ref, metawire.SetAttr{Mode: new(int32(0o600))})
	err = errors.Join(err, h.SetXattr(h.ctx, h.caller, h.ref, metawire.SetXattr{Name: "user.a", Value: new("b")}))
	_, writeErr := h.file.Write(h.ctx, []byte("more"), 0, true)
	return errors.Join(err, writeErr, h.file.Lock(h.ctx, flock(1, metawire.LockKind_SHARED)), h.file.Sync(h.ctx), h.file.Close())
}

func checkAll(t *testing.T, journeys []*journey, check func(*journey, held) error) {
	t.Helper()
	for _, j := range journeys {
		for _, h := range j.held {
			if err := check(j, h); err != nil {
				t.Errorf("%s, open in %s mode: %v", j.name, h.mode, err)
			}
		}
	}
}

func TestOpenFilesThatMoveAndAreRemovedOutliveAStall(t *testing.T) {
	t.Parallel()
	r := threeRegions(t)
	mover := r.connect(east, "causal")
	holders, journeys := openAll(r, mover)
	func() {
		for _, s := range holders {
			s.mu.Lock()
			defer s.mu.Unlock()
		}
		for _, j := range journeys {
			j.travel(r, mover)
		}
		time.Sleep(7 * time.Second) // longer than an orphan stays, and far shorter than a lapse
	}()
	checkAll(t, journeys, func(j *journey, h held) error { return h.read(j.name) })
	checkAll(t, journeys, func(_ *journey, h held) error { return h.update() })
}

func TestOpenFilesOutliveTheirMovesWithoutARegistration(t *testing.T) {
	t.Parallel()
	r := threeRegions(t)
	mover := r.connect(east, "causal")
	holders, journeys := openAll(r, mover)
	setStarted := func(started bool) {
		for _, s := range holders {
			s.mu.Lock()
			s.parts[s.partitionNamed(europe)].started = started
			s.mu.Unlock()
		}
	}
	setStarted(true) // so that none starts to register there
	for _, j := range journeys {
		j.travel(r, mover)
	}
	r.awaitReaping(mover)
	checkAll(t, journeys, func(j *journey, h held) error { return h.read(j.name) })

	// Europe has reaped the forwarders of the files that went on to the holders' own region.
	checkAll(t, journeys, func(j *journey, h held) error {
		if j.way[1] == europe {
			h.mu.Lock()
			h.relocate(h.file.open, h.partitionNamed(europe))
			h.mu.Unlock()
		}
		return h.read(j.name)
	})
	setStarted(false)
	checkAll(t, journeys, func(_ *journey, h held) error { return h.update() })
}

func flock(owner int64, kind metawire.LockKind) namespace.Lock {
	return namespace.Lock{Owner: owner, Kind: kind, WholeFile: true, Last: math.MaxInt64}
}

func TestALockGoesAlongToAPartitionThatItsHolderHasNeverUsed(t *testing.T) {
	t.Parallel()
	r := threeRegions(t)
	mover := r.connect(east, "strong")
	var renames sync.WaitGroup
	defer renames.Wait()
	for mode, from := range map[string]string{"strong": global, "causal": east, "strict": west} {
		holder := r.connect(west, mode)
		mover.must(mover.write(r.at(from, mode), "x", 0))
		f := holder.mustOpen(r.at(from, mode))
		holder.must(f.Lock(holder.ctx, flock(1, metawire.LockKind_EXCLUSIVE)))
		rival := mover.mustOpen(r.at(from, mode))
		renames.Go(func() {
			if err := mover.rename(r.at(from, mode), r.at(europe, mode), false); err != nil {
				t.Error(err)
			}
			if err := rival.Lock(mover.ctx, flock(1, metawire.LockKind_EXCLUSIVE)); !errors.Is(err, syscall.EAGAIN) {
				t.Errorf("after a rename from %s, another client's lock gives %v", from, err)
			}
			if _, err := f.Write(holder.ctx, []byte("y"), 0, false); err != nil {
				t.Errorf("after a rename from %s, a write under the lock gives %v", from, err)
			}
		})
	}
}

func TestLocksThatComeAndGoSurviveTheirDirectorysMoves(t *testing.T) {
	t.Parallel()
	r := threeRegions(t)
	mover, dir := r.connect(east, "strong"), r.dirs[global]
	done := make(chan struct{})
	var lockers sync.WaitGroup
	defer lockers.Wait()
	defer close(done)
	for mode := range modes {
		s := r.connect(west, mode)
		for i := range 6 {
			// Two owners share each file.
			name := fmt.Sprint(dir, "/", mode, i/2)
			s.must(s.write(name, "x", 0))
			f := s.mustOpen(name)
			lockers.Go(func() {
				if err := lockAndUnlock(s, f, int64(i), done); err != nil {
					t.Errorf("in %s mode: %v", mode, err)
				}
			})
		}
	}
	for _, to := range []string{east, west, europe, global, east, global} {
		mover.must(mover.place(dir, to))
		time.Sleep(200 * time.Millisecond)
	}
}

func lockAndUnlock(s *side, f *File, owner int64, done <-chan struct{}) error {
	taken := namespace.Lock{Owner: owner, Kind: metawire.LockKind_EXCLUSIVE, First: owner, Last: owner}
	dropped := taken
	dropped.Kind = metawire.LockKind_NONE
	for {
		if err := errors.Join(f.Lock(s.ctx, taken), f.Lock(s.ctx, dropped)); err != nil {
			return err
		}
		select {
		case <-done:
			return f.Sync(s.ctx)
		case <-time.After(time.Millisecond):
		}
	}
}
