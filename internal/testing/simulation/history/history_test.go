package history

import (
	"errors"
	"testing"
	"time"

	"globalfs/partition"
)

const (
	x FileID = iota
	y
)

// story builds a history in which each operation starts after the one before has returned.
type story struct{ History }

func (s *story) add(op Op) *Op {
	op.Start = time.Duration(len(s.Ops)+1) * time.Second
	op.End = op.Start + time.Millisecond
	s.Ops = append(s.Ops, &op)
	return &op
}

// write is committed and acknowledged. Clients are causal unless a story says otherwise.
func (s *story) write(client int, file FileID) *Op {
	s.Files[file].Appends = append(s.Files[file].Appends, AppendID(len(s.Ops)))
	return s.add(Op{Kind: Append, Client: client, File: file, Acknowledged: true})
}

func (s *story) lose(file FileID) *Op {
	return s.add(Op{Kind: Append, Client: 1, File: file, WrittenBack: true})
}

func (s *story) read(client int, file FileID, saw ...AppendID) *Op {
	return s.add(Op{Kind: Read, Client: client, File: file, Saw: saw})
}

// transact makes the operations one transaction.
func (s *story) transact(ops ...*Op) {
	for _, op := range ops {
		op.Transaction = len(s.Ops)
	}
}

func (s *story) check(client int, file FileID, saw ...AppendID) *Op {
	return s.add(Op{Kind: Check, Client: client, File: file, Saw: saw, Acknowledged: true})
}

// effectWithoutCause has client 2 see the second of two updates, and then miss the first.
func (s *story) effectWithoutCause() (cause, miss *Op) {
	cause = s.write(1, x)
	s.write(1, y)
	s.read(2, y, 1)
	return cause, s.read(2, x)
}

func (s *story) staleRead() {
	s.write(1, x).Consistency = Strong
	s.read(2, x)
}

func (s *story) slowLocalWork(disturbed ...partition.ID) {
	s.LocalWork = []LocalWork{{Region: 1, Start: time.Second, End: 9 * time.Second}}
	s.Disturbances = []Disturbance{{To: 8 * time.Second, Regions: disturbed}}
}

var stories = []struct {
	name, violates string
	tell           func(s *story)
}{
	{"reads in order", "", func(s *story) { s.write(1, x); s.write(2, x); s.read(3, x, 0); s.read(3, x, 0, 1) }},
	{"an append twice", ExactlyOnce, func(s *story) { s.write(1, x); s.Files[x].Appends = []AppendID{0, 0} }},
	{"a refused append", ExactlyOnce, func(s *story) { s.write(1, x).Refused = true }},

	{"an effect without its cause", Order, func(s *story) { s.effectWithoutCause() }},
	{"a cause through a third client", Order, func(s *story) { s.write(1, x); s.read(2, x, 0); s.write(2, y); s.read(3, y, 2); s.read(3, x) }},
	{"a cause behind a silent holder", "", func(s *story) { cause, miss := s.effectWithoutCause(); cause.WrittenBack, miss.Unsure = true, true }},
	{"an ordinary cause behind a silent holder", Order, func(s *story) { _, miss := s.effectWithoutCause(); miss.Unsure = true }},
	{"a read that goes back", Order, func(s *story) { s.write(1, x); s.read(2, x, 0); s.read(2, x) }},
	{"an own update missed", Order, func(s *story) { s.write(1, x); s.read(1, x) }},
	{"two orders of one file", Order, func(s *story) { s.write(1, x); s.write(2, x); s.read(3, x, 1, 0) }},
	{"a cycle through two files", Order, func(s *story) {
		s.write(1, x)
		s.write(1, y)
		s.write(2, y)
		s.write(2, x)
		s.Files[x].Appends, s.Files[y].Appends = []AppendID{3, 0}, []AppendID{1, 2}
	}},
	{"another's lost update seen", Order, func(s *story) { s.lose(x); s.read(2, x, 0) }},
	{"an own lost update seen", "", func(s *story) { s.lose(x); s.read(1, x, 0) }},
	{"a listed file missed", Order, func(s *story) { s.add(Op{Kind: Miss, File: x}) }},
	{"a removed file missed", "", func(s *story) { s.add(Op{Kind: Miss, File: x}); s.Files[x].Doomed = true }},
	{"an open file reaped", OpenFiles, func(s *story) { s.add(Op{Kind: Miss, File: x, Open: true}); s.Files[x].Doomed = true }},

	{"a stale read of a causal update", "", func(s *story) { s.write(1, x); s.read(2, x) }},
	{"a stale read of a strong update", Visibility, (*story).staleRead},
	{"a stale read out of contact", "", func(s *story) { s.staleRead(); s.Disturbances = []Disturbance{{To: time.Minute}} }},
	{"a stale strict read", Linearizable, func(s *story) { s.write(1, x); s.read(2, x).Consistency = Strict }},
	{"a strict read behind another read", Linearizable, func(s *story) { s.write(1, x).End = 0; s.read(2, x, 0); s.read(3, x).Consistency = Strict }},

	{"transactions in order", "", func(s *story) {
		s.transact(s.check(1, x), s.write(1, x), s.write(1, y))
		s.transact(s.check(2, x, 1), s.check(2, y, 2), s.write(2, y))
	}},
	{"half a transaction", Atomicity, func(s *story) { s.transact(s.write(1, x), s.lose(y)) }},
	{"half a transaction seen", Order, func(s *story) { s.transact(s.write(1, x), s.write(1, y)); s.read(2, x, 0); s.read(2, y) }},
	{"a transaction's stale read", Order, func(s *story) { s.write(2, x); s.transact(s.check(1, x), s.write(1, x)) }},
	{"write skew", Order, func(s *story) { s.transact(s.check(1, x), s.write(1, y)); s.transact(s.check(2, y), s.write(2, x)) }},
	{"a read-only transaction that sees half of another", Order, func(s *story) {
		s.transact(s.write(1, x), s.write(1, y))
		s.transact(s.check(2, x), s.check(2, y, 1))
	}},

	{"local work that waits for the WAN", Independence, func(s *story) { s.slowLocalWork() }},
	{"local work that waits for another region", Independence, func(s *story) { s.slowLocalWork(2) }},
	{"local work that waits for its own region", "", func(s *story) { s.slowLocalWork(1) }},

	{"an acknowledged update lost", Durability, func(s *story) { s.lose(x).Acknowledged = true }},
	{"a file lost", Durability, func(s *story) { s.Walked, s.Files[y].Names = true, 1 }},
	{"a file in two places", Durability, func(s *story) { s.Files[y].Names = 2 }},
	{"the end of a queue lost", "", func(s *story) { s.write(1, x); s.lose(y) }},
	{"the middle of a queue lost", Prefix, func(s *story) { s.lose(y); s.write(1, x) }},
}

func TestTheCheckersTellBadHistoriesFromGoodOnes(t *testing.T) {
	for _, test := range stories {
		s := &story{History{Files: map[FileID]*File{x: {Created: true}, y: {Created: true}}}}
		test.tell(s)
		err, got := s.Check(), ""
		if violation, ok := errors.AsType[*Violation](err); ok {
			got = violation.Check
		}
		if got != test.violates {
			t.Errorf("%s: got %v, want a violation of %q", test.name, err, test.violates)
		}
	}
}
