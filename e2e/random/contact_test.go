package random

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// An update waits this long for another mount, which is then out of contact until it has caught up.
	visibilityWait = 2 * time.Second
	// After a mount has caught up, its acknowledgement must still reach the other regions.
	calm = 2 * time.Second
)

// contact knows what each mount is bound to show. In strict mode that is all that has returned, and so it is in strong
// mode while all are in contact. Otherwise a mount must show the causes of what it has seen.
type contact struct {
	unseen  [mounts][mounts]bool // by reader and writer
	beacons [mounts][mounts]int  // descriptors of a file for each writer, by mount and writer
	anchors [mounts][]int        // descriptors of a directory in each partition
	signals int
	// luck decides what depends on timing.
	luck *rand.Rand

	lastCall time.Time
	trouble  time.Time // when a mount may last have been out of contact; zero once all are back
}

func (r *run) makeBeacons() {
	r.luck, r.lastCall = rand.New(rand.NewPCG(r.Seed, 0)), time.Now()
	open := func(path string, flags int) int {
		fd, err := unix.Open(path, flags, 0o644)
		r.must(err)
		return fd
	}
	for m := range mount(mounts) {
		root := r.cluster.Mountpoint(regions[m])
		r.tell("%v: open the beacons", m)
		for writer := range mount(mounts) {
			r.beacons[m][writer] = open(fmt.Sprint(root, "/beacon-", writer), os.O_RDWR|os.O_CREATE)
		}
		for _, top := range append([]string{""}, regions[:]...) {
			r.anchors[m] = append(r.anchors[m], open(root+"/"+top, os.O_RDONLY))
		}
	}
}

// updated must follow each update of a mount.
func (r *run) updated(writer mount) {
	for reader := range mount(mounts) {
		r.unseen[reader][writer] = reader != writer
	}
}

// noteDelay notices a call so slow that it may have given up on another mount, as on a very busy machine.
func (r *run) noteDelay() {
	if time.Since(r.lastCall) >= visibilityWait {
		r.trouble = time.Now()
	}
	r.lastCall = time.Now()
}

func (r *run) inTrouble() bool {
	r.noteDelay()
	return !r.trouble.IsZero()
}

func (r *run) regainContact() {
	if r.inTrouble() && !r.isPausing() && time.Since(r.trouble) > calm {
		since := r.trouble
		r.catchUpAll()
		if r.trouble.Equal(since) {
			r.trouble = time.Time{}
		}
	}
}

func (r *run) catchUpAll() {
	for m := range mount(mounts) {
		r.catchUp(m)
	}
}

// catchUp returns when the mount is bound to show all that has returned. Where it already is, it makes no call.
func (r *run) catchUp(reader mount) {
	if r.Mode == causal || r.Mode == strong && r.inTrouble() {
		for writer := range mount(mounts) {
			if r.unseen[reader][writer] {
				r.glance(reader)
				r.signal(writer, reader)
			}
		}
	}
	r.unseen[reader] = [mounts]bool{}
	for _, f := range r.files {
		f.raise(reader, f.latest)
	}
}

// signal shows the reader something that the writer has done after all its updates.
func (r *run) signal(writer, reader mount) {
	if r.inTrouble() {
		r.commit(writer) // out of contact, only an fsync orders the updates of different partitions
	}
	from, to := r.beacons[writer][writer], r.beacons[reader][writer]
	if r.luck.IntN(2) == 0 {
		r.tell("   (%v takes a lock that %v has released)", reader, writer)
		for _, fd := range []int{from, to} {
			r.must(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB))
			r.must(unix.Flock(fd, unix.LOCK_UN))
		}
		return
	}
	r.tell("   (%v waits for a write of %v)", reader, writer)
	r.signals++
	want := fmt.Appendf(nil, "%12d", r.signals)
	r.expect(len(want))(unix.Pwrite(from, want, 0))
	r.soon(func() error {
		got := r.readAt(to, span{0, len(want)})
		if !bytes.Equal(got, want) {
			return fmt.Errorf("the beacon has %q, want %q", got, want)
		}
		return nil
	})
}

func (r *run) commit(m mount) {
	r.tell("   (%v: fsync in every partition)", m)
	for _, fd := range r.anchors[m] {
		r.must(unix.Fsync(fd))
	}
}

// glance reads through a mount that may be behind. It may show an older version, but never go backwards.
func (r *run) glance(m mount) {
	f, page := r.file, span{r.spot, r.spot + 1}.wholePages()
	able := filter(r.descriptorsOf(f, m), func(d *descriptor) bool { return readable.allows(d.flags) })
	// A glance refreshes caches, which would hide the faults of those that are left alone.
	for len(able) > 0 && f.canJudgePast(m, page) && r.luck.IntN(2) == 0 {
		d := able[r.luck.IntN(len(able))]
		r.tell("   (%v: pread %v, which may be behind)", d, page)
		r.must(f.judgePast(m, page, r.readAt(d.fd, page)))
		r.reach(mayReadThePast)
	}
}
