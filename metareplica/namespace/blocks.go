package namespace

import "crypto/sha256"

// BlocksDigest stands for a list of block names. By it a partition knows that the tree it is asked
// to give up has just the blocks that the mover has copied.
func BlocksDigest(names [][]byte) []byte {
	digest := sha256.New()
	for _, name := range names {
		digest.Write(name)
	}
	return digest.Sum(nil)
}
