package history

import (
	"maps"
	"slices"
)

// past is how many appends of each file come before something. It is never changed in place.
type past map[FileID]int

func (p past) with(other past) past {
	merged, copied := p, false
	for file, count := range other {
		if count > merged[file] {
			if !copied {
				merged, copied = past{}, true
				maps.Copy(merged, p)
			}
			merged[file] = count
		}
	}
	return merged
}

// session is a client whose operations are being put in order.
type session struct {
	todo []int
	past past
	read map[FileID]int // how much of each file it has seen itself
}

// ordering builds one order of all appends that agrees with each client's, each file's, and with what was read.
type ordering struct {
	*checker
	pasts map[AppendID]past // of the appends that are in the order so far, themselves included
	// readers are the transactions that have found a file without an append, and are not in the order yet.
	readers map[AppendID][]int
}

// checkOrder is guarantee 1.
func (c *checker) checkOrder() error {
	var sessions, doubtful []*session
	for i, op := range c.Ops {
		for op.Client >= len(sessions) {
			sessions = append(sessions, &session{read: map[FileID]int{}})
		}
		switch members := c.transactions[op.Transaction]; {
		case op.Transaction != 0 && (members == nil || members[0] != i):
		case op.Transaction != 0 && !op.Acknowledged: // it may have been decided after its client had gone on
			doubtful = append(doubtful, &session{todo: []int{i}})
		case op.Transaction != 0 || op.Kind == Read || c.isCommitted(AppendID(i)):
			sessions[op.Client].todo = append(sessions[op.Client].todo, i)
		}
	}
	sessions = append(sessions, doubtful...)
	o := ordering{c, map[AppendID]past{}, c.readers()}
	for stuck := false; !stuck; {
		stuck = true
		for _, s := range sessions {
			before := len(s.todo)
			if err := o.advance(s); err != nil {
				return err
			}
			stuck = stuck && len(s.todo) == before
		}
	}
	for _, s := range sessions {
		if len(s.todo) > 0 {
			return Violated(Order, "no one order of updates explains operation %d", s.todo[0])
		}
	}
	return nil
}

// advance takes a session's operations until one depends on an append that is not in the order yet.
// An append that was never acknowledged may have been overtaken by what its client did later.
func (o ordering) advance(s *session) error {
	for ; len(s.todo) > 0; s.todo = s.todo[1:] {
		i := s.todo[0]
		op := o.Ops[i]
		if op.Transaction != 0 {
			if placed, err := o.placeTransaction(s, op.Transaction); !placed {
				return err
			}
			continue
		}
		if op.Kind == Append {
			place := o.places[AppendID(i)]
			before, known := o.pastOf(op.File, place)
			if !known || len(o.readers[AppendID(i)]) > 0 {
				return nil
			}
			if o.pasts[AppendID(i)] = s.past.with(before).with(past{op.File: place + 1}); op.Acknowledged {
				s.past = o.pasts[AppendID(i)]
			}
			continue
		}
		count := o.firmlySeen(op)
		if count > o.seen(op) {
			return Violated(Order, "read %d saw %v, and the file has %v", i, op.Saw, o.Files[op.File].Appends)
		}
		shown, known := o.pastOf(op.File, count)
		if !known {
			return nil
		}
		if err := o.checkCauses(s, i); err != nil {
			return err
		}
		s.past, s.read[op.File] = s.past.with(shown), count
	}
	return nil
}

func (o ordering) pastOf(file FileID, count int) (p past, known bool) {
	if count == 0 {
		return nil, true
	}
	p, known = o.pasts[o.Files[file].Appends[count-1]]
	return p, known
}

// seen returns how many of a file's committed appends a read starts with.
func (c *checker) seen(read *Op) int {
	appends, count := c.Files[read.File].Appends, 0
	for count < min(len(read.Saw), len(appends)) && read.Saw[count] == appends[count] {
		count++
	}
	return count
}

// firmlySeen leaves out the last appends of a read if its own client wrote them back and may have lost them.
func (c *checker) firmlySeen(read *Op) int {
	for i, id := range slices.Backward(read.Saw) {
		if op := c.Ops[id]; op.Client != read.Client || !op.WrittenBack || op.Acknowledged && c.isCommitted(id) {
			return i + 1
		}
	}
	return 0
}

// checkCauses allows for the one exception: what a holder that is out of contact has written back.
func (o ordering) checkCauses(s *session, i int) error {
	read := o.Ops[i]
	for place := o.seen(read); place < s.past[read.File]; place++ {
		id := o.Files[read.File].Appends[place]
		if missed := o.Ops[id]; !read.Unsure || !missed.WrittenBack || missed.Client == read.Client || place < s.read[read.File] {
			return Violated(Order, "read %d of client %d lacks append %d, which comes before something that it has seen", i, read.Client, id)
		}
	}
	return nil
}
