package metarpc

import (
	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire/metawire"
)

// UsersOf returns whom a certificate may act as, or nil if that is everybody.
func UsersOf(who pki.Identity) *metawire.Users {
	if !who.Confined() {
		return nil
	}
	return &metawire.Users{Uids: who.Users.Bounds(), Gids: who.Groups.Bounds()}
}
