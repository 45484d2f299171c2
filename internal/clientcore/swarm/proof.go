package swarm

import (
	"crypto/hmac"
	"crypto/sha256"

	"globalfs/datastore/block"
	"globalfs/internal/wire/peerwire"
)

// Each use of a name has its own label, so that a tag is no proof, and one side's proof is not the other's.
const (
	tagLabel    = "globalfs tag"
	askerLabel  = "globalfs asker"
	holderLabel = "globalfs holder"
)

func tagOf(name block.Name) peerwire.Tag { return peerwire.Tag(prove(name, tagLabel, nil)) }

// prove shows that one knows a name, and is good only on the connection that has the binding.
func prove(name block.Name, label string, binding []byte) []byte {
	mac := hmac.New(sha256.New, name[:])
	mac.Write(append([]byte(label), binding...))
	return mac.Sum(nil)
}

func isProof(proof []byte, name block.Name, label string, binding []byte) bool {
	return hmac.Equal(proof, prove(name, label, binding))
}
