package datastore

import (
	"errors"

	"globalfs/datastore/block"
	"globalfs/partition"
)

// Level is the number of copies, in all regions together, that a put waits for. Usual is what Put says.
type Level int

// Usual is the level of a put that survives the loss of a datacenter, and in the global partition of a region.
const Usual Level = 0

// ErrLevel means that a put would wait for more copies than its blocks have.
var ErrLevel = errors.New("the blocks have fewer copies than that")

// Judge says how a level compares with the usual one for the blocks of a class. It may be both less, as it
// waits for fewer regions, and more, as it waits for more of a region's nodes.
func (c *Client) Judge(p partition.ID, class block.Class, level Level) (less, more bool, err error) {
	if level == Usual {
		return false, false, nil
	}
	v := c.view()
	wait, possible := v.WaitFor(p, class, int(level))
	if !possible {
		return false, false, ErrLevel
	}
	less, more = v.Compare(p, class, wait)
	return less, more, nil
}

// Keepers returns the regions that keep a partition's blocks of a class, and the copies in the one that has the fewest.
func (c *Client) Keepers(p partition.ID, class block.Class) (regions []partition.ID, copies int) {
	for _, region := range c.view().KeepersOf(p, class) {
		if here := region.CopiesOf(class.Copies); regions == nil || here < copies {
			copies = here
		}
		regions = append(regions, region.ID)
	}
	return regions, copies
}

// byClass divides items by the classes of their names. The result does not alias them.
func byClass[T any](items []T, name func(T) block.Name) (classes [][]T) {
	places := map[block.Class]int{}
	for _, item := range items {
		class := name(item).Class()
		if _, known := places[class]; !known {
			places[class], classes = len(classes), append(classes, nil)
		}
		classes[places[class]] = append(classes[places[class]], item)
	}
	return classes
}
