package pki

import (
	"crypto/x509"
	"net/url"
)

// Role says which calls the holder of a certificate may make.
type Role string

// An admin may do what a client may, and a node what an admin may.
const (
	RoleClient Role = "client"
	RoleAdmin  Role = "admin"
	RoleNode   Role = "node"
)

var rank = map[Role]int{RoleClient: 1, RoleAdmin: 2, RoleNode: 3}

// Covers reports whether r may make the calls of the needed role.
func (r Role) Covers(needed Role) bool { return rank[needed] > 0 && rank[r] >= rank[needed] }

// Identity is who a certificate stands for.
type Identity struct {
	Name string
	Role Role
	// Root lets a client act as root, and so as everybody. Without it, it acts as its Users with their Groups.
	Root          bool
	Users, Groups IDs
}

// Confined reports whether the holder may act as some users only.
func (who Identity) Confined() bool { return who.Role == RoleClient && !who.Root }

// A client's certificate names its users in a URI, such as globalfs:users?uids=1000-1999&gids=100 or globalfs:users?root=true.
const (
	usersScheme = "globalfs"
	usersOpaque = "users"
)

func (who Identity) usersURI() *url.URL {
	query := url.Values{"uids": {string(who.Users)}, "gids": {string(who.Groups)}}
	if who.Root {
		query = url.Values{"root": {"true"}}
	}
	return &url.URL{Scheme: usersScheme, Opaque: usersOpaque, RawQuery: query.Encode()}
}

// IdentityOf reads a certificate that has been verified. What it can't read grants nothing.
func IdentityOf(certificate *x509.Certificate) Identity {
	who := Identity{Name: certificate.Subject.CommonName}
	if units := certificate.Subject.OrganizationalUnit; len(units) == 1 {
		who.Role = Role(units[0])
	}
	for _, uri := range certificate.URIs {
		if query := uri.Query(); uri.Scheme == usersScheme && uri.Opaque == usersOpaque {
			who.Root = query.Get("root") == "true"
			who.Users, _ = ParseIDs(query.Get("uids"))
			who.Groups, _ = ParseIDs(query.Get("gids"))
		}
	}
	return who
}
