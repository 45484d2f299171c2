package history

import (
	"maps"
	"slices"
)

// checkAtomicity also finds the transactions that have taken effect.
func (c *checker) checkAtomicity() error {
	c.transactions = map[int][]int{}
	for i, op := range c.Ops {
		if op.Transaction != 0 {
			c.transactions[op.Transaction] = append(c.transactions[op.Transaction], i)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.transactions)) {
		members := c.transactions[id]
		if !slices.ContainsFunc(members, func(i int) bool { return c.Ops[i].Acknowledged || c.isCommitted(AppendID(i)) }) {
			delete(c.transactions, id)
			continue
		}
		for _, i := range members {
			if op := c.Ops[i]; op.Kind == Append && !op.Stranded && !c.isCommitted(AppendID(i)) {
				return Violated(Atomicity, "a transaction has taken effect without its append %d to file %d", i, op.File)
			}
		}
	}
	return nil
}

// readers returns, for each append, the other transactions that have read its file just before it.
func (c *checker) readers() map[AppendID][]int {
	readers := map[AppendID][]int{}
	for _, op := range c.Ops {
		if op.Kind != Check || c.transactions[op.Transaction] == nil {
			continue
		}
		if later := c.Files[op.File].Appends[c.seen(op):]; len(later) > 0 && c.Ops[later[0]].Transaction != op.Transaction {
			readers[later[0]] = append(readers[later[0]], op.Transaction)
		}
	}
	return readers
}

// placeTransaction puts all of a transaction at one place in the order, unless it has to wait for something else.
func (o ordering) placeTransaction(s *session, id int) (placed bool, err error) {
	members, causes := o.transactions[id], s.past
	for _, i := range members {
		op := o.Ops[i]
		count, isAppend := o.places[AppendID(i)]
		if op.Kind == Check {
			if count = o.seen(op); count < len(op.Saw) {
				return false, Violated(Order, "a transaction has taken effect with read %d, which saw %v, and the file has %v", i, op.Saw, o.Files[op.File].Appends)
			}
		} else if !isAppend {
			continue
		}
		before, known := o.pastOf(op.File, count)
		if !known || len(o.readers[AppendID(i)]) > 0 {
			return false, nil
		}
		if causes = causes.with(before); isAppend {
			causes = causes.with(past{op.File: count + 1})
		}
	}
	for _, i := range members {
		if op := o.Ops[i]; op.Kind == Append {
			o.pasts[AppendID(i)] = causes
		} else if later := o.Files[op.File].Appends[len(op.Saw):]; len(later) > 0 {
			o.readers[later[0]] = slices.DeleteFunc(o.readers[later[0]], func(other int) bool { return other == id })
		}
	}
	s.past = causes
	return true, nil
}
