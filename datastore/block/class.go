package block

import (
	"crypto/sha256"
	"encoding/binary"
)

// Class says how a block is kept. It is part of the name, so whoever has the name knows where the copies
// belong, and equal bytes in two classes are two blocks. The zero value is the cluster's usual way.
type Class struct {
	// Copies is the number in each region that keeps the block, or 0 for the cluster's.
	Copies uint8
	// Sites is the number of regions that keep a global block, or 0 for all. Home is the first of them.
	Sites, Home uint8
	// Blocks of one Group, unless that is 0, are on the same nodes.
	Group uint8
	// Hasty means that a file may refer to the block before it has the usual durable copies.
	Hasty bool
}

// A name with a class ends in the marker and the class. The hash of a plain block does so once in 2^63.
const (
	hashSize    = 20
	classMarker = "GFclass"
	classOffset = hashSize + len(classMarker)
)

// Lasting returns the class without its haste.
func (c Class) Lasting() Class {
	c.Hasty = false
	return c
}

func (n *Name) hasClass() bool {
	return string(n[hashSize:classOffset]) == classMarker && n[len(n)-1] <= 1
}

// Class returns how the block is kept.
func (n Name) Class() Class {
	if !n.hasClass() {
		return Class{}
	}
	c := n[classOffset:]
	return Class{Copies: c[0], Sites: c[1], Home: c[2], Group: c[3], Hasty: c[4] == 1}
}

// In returns the name of the same bytes in a class. A name that has had a class never becomes a plain hash again.
func (n Name) In(class Class) Name {
	if n.Class() == class {
		return n
	}
	return n.marked(class)
}

func (n Name) marked(class Class) Name {
	n.mask()
	copy(n[hashSize:], classMarker)
	copy(n[classOffset:], []byte{class.Copies, class.Sites, class.Home, class.Group, 0})
	if class.Hasty {
		n[len(n)-1] = 1
	}
	n.mask()
	return n
}

// mask makes the start of a name differ between classes, as that is all that a sweep looks at. It undoes itself.
func (n *Name) mask() {
	if n.hasClass() {
		sum := sha256.Sum256(n[hashSize:])
		binary.BigEndian.PutUint64(n[:], binary.BigEndian.Uint64(n[:])^binary.BigEndian.Uint64(sum[:]))
	}
}

// In returns the block under its name in a class.
func (b Block) In(class Class) Block {
	b.Name = b.Name.In(class)
	return b
}
