package eventual

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"globalfs/internal/wire/journalwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// Limits of a wave: the steps that are merged side by side.
	waveSteps = 256
	waveBytes = 32 << 20
	// A step is one transaction.
	stepUpdates = 8192

	stagingPrefix = ".globalfs-merge-"
)

// Step is one update, or a series of one user's updates to one file's bytes. The steps of a wave commute.
type Step struct {
	Updates []*Update

	// The rest is its outcome. With Done its updates no longer wait, and else they are tried again after Delay.
	Done, Refused bool
	Delay         time.Duration
	// Nodes are changed copies. Their inodes don't count, as later updates may have changed those.
	Nodes map[namespace.Ino]*Node
}

// Length returns about how many bytes the step may have to store: its own, and a copy of those that the file had.
func (s *Step) Length() int64 {
	var length int64
	if first := s.Updates[0]; ChangesBytes(first.Op()) {
		length = min(first.SizeBefore, maxBytes)
	}
	for _, u := range s.Updates {
		length += u.length
	}
	return length
}

// WasRefused reports whether the last try of the step was.
func (s *Step) WasRefused() bool { return s.Updates[0].refused }

// Wave returns the steps that can be merged now, once it is durable that they may have been. It drops what
// has been undone, unless it is open. The wave must be finished before the next.
func (j *Journal) Wave(reachable func(partition.ID) bool, open map[namespace.Ino]bool) ([]*Step, error) {
	j.mu.Lock()
	var err error
	if undone := j.undone(open); len(undone) > 0 {
		err = j.write(&journalwire.Record{Merged: undone})
		j.sweep()
	}
	steps, record := j.choose(reachable), &journalwire.Record{}
	for _, s := range steps {
		last := s.Updates[len(s.Updates)-1]
		if n := *j.nodes[last.Subject]; n.Attempted < last.Sequence {
			n.Attempted, record.Nodes = last.Sequence, append(record.Nodes, &n)
		}
	}
	if err == nil && len(record.Nodes) > 0 {
		err = j.write(record)
	}
	j.mu.Unlock()
	if err = errors.Join(err, j.Sync()); err == nil && len(steps) == 0 {
		err = j.shrink()
	}
	return steps, err
}

func (o *overlay) choose(reachable func(partition.ID) bool) (steps []*Step) {
	earlier, growing, now := newClaims(), map[namespace.Ino]*Step{}, time.Now()
	var bytes int64
	for _, u := range o.waiting {
		f := o.footprints[u]
		if s := growing[u.Subject]; s != nil && o.continues(s, u) {
			s.Updates, bytes = append(s.Updates, u), bytes+u.length
			continue
		}
		delete(growing, u.Subject)
		delete(growing, u.Victim)
		if len(steps) < waveSteps && bytes < waveBytes && earlier.ahead(f) == 0 && !now.Before(u.notBefore) && o.isWithin(f, reachable) {
			steps, bytes = append(steps, &Step{Updates: []*Update{u}, Nodes: map[namespace.Ino]*Node{}}), bytes+u.length
			if ChangesBytes(u.Op()) && !u.InDoubt {
				growing[u.Subject] = steps[len(steps)-1]
			}
		}
		earlier.add(f, 1)
	}
	return steps
}

// continues keeps a step that may have been made as it was, so that it can be recognized.
func (o *overlay) continues(s *Step, u *Update) bool {
	first, attempted := s.Updates[0], o.nodes[u.Subject].Attempted
	return ChangesBytes(u.Op()) && !u.InDoubt && len(s.Updates) < stepUpdates && u.Nameless == first.Nameless &&
		u.Command.Caller.UID == first.Command.Caller.UID && (attempted < first.Sequence || u.Sequence <= attempted)
}

func (o *overlay) isWithin(f footprint, reachable func(partition.ID) bool) bool {
	return !slices.ContainsFunc(f.changes, func(name Name) bool {
		return o.nodes[name.Dir] != nil && !reachable(partition.ID(o.nodes[name.Dir].Partition))
	})
}

// undone returns the updates that need no merge: writes to files that have since been removed, and all that
// concerns an inode which has come and gone without taking another's name.
func (o *overlay) undone(open map[namespace.Ino]bool) (sequences []int64) {
	byInode, exchanged := map[namespace.Ino][]*Update{}, map[namespace.Ino]bool{}
	for _, u := range o.waiting {
		if rename := u.Op().Rename; rename != nil && rename.Exchange {
			exchanged[u.Victim] = true
		}
		if o.nodes[u.Subject].Inode.Nlink == 0 && !open[u.Subject] {
			byInode[u.Subject] = append(byInode[u.Subject], u)
		}
	}
	for id, updates := range byInode {
		n := o.nodes[id]
		mayBeMade := func(u *Update) bool { return (u.InDoubt || u.Sequence <= n.Attempted) && !u.refused }
		leavesTrace := func(u *Update) bool { return u.Victim != 0 || mayBeMade(u) }
		whole := n.Real == 0 && !exchanged[id] && o.claims.used[Name{Dir: id}] == 0 && !slices.ContainsFunc(updates, leavesTrace)
		for _, u := range updates {
			if whole || ChangesBytes(u.Op()) && !mayBeMade(u) {
				sequences = append(sequences, u.Sequence)
			}
		}
	}
	return sequences
}

// Finish notes the outcomes of a wave, whose effects must be durable in the cluster.
func (j *Journal) Finish(steps []*Step) error {
	j.mu.Lock()
	record := &journalwire.Record{}
	for _, s := range steps {
		for id, n := range s.Nodes {
			if now := j.nodes[id]; now != nil { // a directory above may have been swept since the step began
				n.Inode, record.Nodes = now.Inode, append(record.Nodes, n)
			}
		}
		for _, u := range s.Updates {
			u.notBefore = time.Now().Add(s.Delay)
			if j.setRefused(u, s.Refused); s.Done {
				record.Merged = append(record.Merged, u.Sequence)
			}
		}
	}
	var err error
	if len(record.Nodes)+len(record.Merged) > 0 {
		err = j.write(record)
		j.sweep()
	}
	j.mu.Unlock()
	if err = errors.Join(err, j.Sync()); err != nil {
		return err
	}
	return j.shrink()
}

// StagingName returns the name that a create or a link makes first. It gets its own once the journal has noted that.
func (j *Journal) StagingName(u *Update) string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return fmt.Sprintf("%s%x-%x", stagingPrefix, j.header.Journal, u.Sequence)
}

// IsStagingName reports whether a name is one that some journal stages an inode under.
func IsStagingName(name string) bool { return strings.HasPrefix(name, stagingPrefix) }

// ConflictName returns the names to try for a version from a region and a time: from 0, which is the name itself.
func ConflictName(name, region string, nanoseconds int64, try int) string {
	if try == 0 {
		return name
	}
	suffix := ".conflict-" + region + "-" + time.Unix(0, nanoseconds).UTC().Format("20060102T150405.000000Z")
	if try > 1 {
		suffix += fmt.Sprint("-", try)
	}
	if room := namespace.MaxNameLength - len(suffix); len(name) > room {
		name = strings.ToValidUTF8(name[:room], "")
	}
	return name + suffix
}
