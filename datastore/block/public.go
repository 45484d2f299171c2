package block

import "crypto/sha256"

// PublicKey is known to all, so equal bytes under it make one block for all users and clusters.
// Whoever can guess such a block's bytes can work out its name.
var PublicKey = Key(sha256.Sum256([]byte("GlobalFS public blocks")))

// IsPublic reports whether a block of any class was named under PublicKey. It reads all the data.
func (b Block) IsPublic() bool { return New(PublicKey, b.Data).Salt == b.Salt }
