package pki

import (
	"crypto/sha256"
	"encoding/hex"
)

// Fingerprint is the same for all credentials of one cluster, and for no others.
func (c *Credentials) Fingerprint() string {
	sum := sha256.Sum256(c.authority.RawSubjectPublicKeyInfo)
	return hex.EncodeToString(sum[:16])
}
