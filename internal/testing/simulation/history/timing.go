package history

import (
	"slices"
	"time"
)

// Local work may wait once for a neighbour that has crashed to acknowledge it.
const localLimit = 3 * time.Second

// checkVisibility is guarantee 2, and what strict adds to it.
func (c *checker) checkVisibility() error {
	for i, read := range c.Ops {
		if read.Kind != Read {
			continue
		}
		for _, id := range c.Files[read.File].Appends[c.seen(read):] {
			switch missed := c.Ops[id]; {
			case missed.End == 0 || missed.End >= read.Start:
			case read.Consistency == Strict:
				return Violated(Linearizable, "read %d lacks append %d, which had returned", i, id)
			case missed.Consistency != Causal && c.isCalm(missed.Start, read.End):
				return Violated(Visibility, "read %d of client %d lacks append %d, which had returned", i, read.Client, id)
			}
		}
		if err := c.checkEarlierReads(i); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) checkEarlierReads(i int) error {
	read := c.Ops[i]
	if read.Consistency != Strict {
		return nil
	}
	for k, earlier := range c.Ops {
		if earlier.Kind == Read && earlier.File == read.File && earlier.End < read.Start && c.firmlySeen(earlier) > len(read.Saw) {
			return Violated(Linearizable, "read %d shows less than read %d before it", i, k)
		}
	}
	return nil
}

// isCalm reports whether all mounts are surely in contact for a time.
func (c *checker) isCalm(from, to time.Duration) bool {
	return !slices.ContainsFunc(c.Disturbances, func(d Disturbance) bool { return d.From <= to && from <= d.To+c.Recovery })
}

// checkIndependence is guarantee 3.
func (c *checker) checkIndependence() error {
	for _, work := range c.LocalWork {
		due := work.Start + localLimit
		for _, d := range c.Disturbances {
			if d.From <= work.End && slices.Contains(d.Regions, work.Region) {
				due = max(due, d.To+c.Recovery+localLimit)
			}
		}
		if work.End > due {
			return Violated(Independence, "local work in region %d took from %v to %v", work.Region, work.Start, work.End)
		}
	}
	return nil
}
