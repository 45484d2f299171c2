// Package block names immutable blocks and chooses where a file is cut into them.
// Anyone can check a block against its name, and nobody without the owner's key can guess a name.
// It is pure, and knows nothing of files or of where blocks are kept.
package block

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
)

// MaxSize is the length of the largest block.
const MaxSize = 1 << 20

// Name identifies a block. Knowing it is the right to read the block.
type Name [32]byte

// String abbreviates the name, so that logs and errors don't give the right to read away.
func (n Name) String() string { return hex.EncodeToString(n[:8]) }

// Key is an owner's key. Equal bytes under one key make one block.
type Key [32]byte

// Block is some bytes, with what it takes to check them. Data never changes.
type Block struct {
	Name Name
	Salt [32]byte
	Data []byte
}

// New names data, which it keeps without copying.
func New(key Key, data []byte) Block {
	digest := sha256.Sum256(data)
	mac := hmac.New(sha256.New, key[:])
	mac.Write(digest[:])
	salt := [32]byte(mac.Sum(nil))
	return Block{Name: nameOf(digest, salt), Salt: salt, Data: data}
}

// Verify reports whether the salt and the data are those that the name stands for, and within MaxSize.
func (b Block) Verify() bool {
	if len(b.Data) > MaxSize {
		return false
	}
	name := nameOf(sha256.Sum256(b.Data), b.Salt)
	return name == b.Name || b.Name.hasClass() && name.marked(b.Name.Class()) == b.Name
}

func nameOf(digest, salt [32]byte) Name {
	var both [64]byte
	copy(both[:32], digest[:])
	copy(both[32:], salt[:])
	return sha256.Sum256(both[:])
}
