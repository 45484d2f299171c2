package history

import (
	"fmt"
	"slices"
)

// lengths has, for each file, the least length that somebody must see.
type lengths []int

func (l lengths) raise(other lengths) {
	for file, length := range other {
		l[file] = max(l[file], length)
	}
}

// causes are what comes before an operation. The firm ones do so in an outage too: they leave out what
// rests on the order of one client's appends to different partitions with no sync between them.
type causes struct{ all, firm lengths }

// version is the state of a file after one append.
type version struct {
	causes
	writer int
}

// session is a client on its way through its operations.
type session struct {
	causes
	left     []Op
	own      lengths            // what it has appended and read itself
	unsynced map[string]lengths // by partition, the causes that a sync there makes firm
}

// replay runs the clients' operations in an order that has every cause before its effects.
type replay struct {
	*History
	versions [][]*version // by file and length; nil until its append is reached
	ordered  lengths      // up to here, the versions have the causes of those before them
}

// CheckOrder checks guarantee 1 on a history that has passed CheckContent. There must be one order of all appends
// that agrees with each file's content and with what each client did and saw. No read may lack one of its causes.
func (h *History) CheckOrder() error {
	r := &replay{History: h, ordered: h.empty()}
	for _, file := range h.Files {
		r.versions = append(r.versions, make([]*version, len(file.Final)+1))
		r.versions[len(r.versions)-1][0] = &version{causes: causes{h.empty(), h.empty()}}
	}
	sessions := make([]*session, len(h.Clients))
	for i := range sessions {
		sessions[i] = &session{causes: causes{h.empty(), h.empty()}, own: h.empty(), unsynced: map[string]lengths{}}
		for _, file := range h.Files {
			sessions[i].unsynced[file.Partition] = h.empty()
		}
	}
	for _, op := range h.effective() {
		sessions[op.Client].left = append(sessions[op.Client].left, op)
	}
	for {
		var waiting []Op
		reached := slices.Clone(r.ordered)
		for _, s := range sessions {
			if err := r.advance(s); err != nil {
				return err
			}
			waiting = append(waiting, s.left[:min(1, len(s.left))]...)
		}
		if len(waiting) == 0 {
			return nil
		}
		if slices.Equal(reached, r.ordered) {
			return fmt.Errorf("order: the appends have no one order; each of these must come after another: %v", waiting)
		}
	}
}

func (h *History) empty() lengths { return make(lengths, len(h.Files)) }

// advance runs a session until it needs a version that is not ordered yet.
func (r *replay) advance(s *session) error {
	for ; len(s.left) > 0; s.left = s.left[1:] {
		op := s.left[0]
		unsynced := s.unsynced[r.Files[op.File].Partition]
		if op.Kind == Append && r.versions[op.File][op.Length] == nil {
			r.add(op, s.causes, unsynced)
		}
		if op.Failed {
			continue
		}
		if op.Length > r.ordered[op.File] {
			return nil
		}
		seen := r.versions[op.File][op.Length]
		switch op.Kind {
		case Sync:
			s.firm.raise(unsynced)
			continue
		case Append:
			unsynced.raise(seen.firm)
		case Read:
			least := s.all[op.File]
			if !r.InContact(op.Span) {
				least = max(s.firm[op.File], s.own[op.File])
			}
			if op.Length < least {
				return fmt.Errorf("order: %v lacks a cause; the length must be %d at least", op, least)
			}
			if seen.writer != op.Client { // its own append may still be in its queue
				s.firm.raise(seen.firm)
			}
		}
		s.all.raise(seen.all)
		s.own[op.File] = op.Length
	}
	return nil
}

func (r *replay) add(op Op, before causes, unsynced lengths) {
	v := &version{causes{slices.Clone(before.all), slices.Clone(before.firm)}, op.Client}
	v.firm.raise(unsynced)
	v.all[op.File], v.firm[op.File] = op.Length, op.Length
	versions, ordered := r.versions[op.File], &r.ordered[op.File]
	versions[op.Length] = v
	for ; *ordered+1 < len(versions) && versions[*ordered+1] != nil; *ordered++ {
		previous, next := versions[*ordered], versions[*ordered+1]
		next.all.raise(previous.all)
		next.firm.raise(previous.firm)
	}
}
