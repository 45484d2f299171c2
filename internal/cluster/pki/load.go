package pki

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
)

const nodesDir = "nodes"

var (
	admin  = Identity{Name: "admin", Role: RoleAdmin}
	client = Identity{Name: "client", Role: RoleClient, Users: AllButRoot, Groups: AllButRoot}
)

func pathOf(dir string, who Identity) string {
	if who.Role == RoleNode {
		dir = filepath.Join(dir, nodesDir)
	}
	return filepath.Join(dir, who.Name+".pem")
}

// LoadNode reads a node's credentials and the cluster's secret from the credentials directory.
func LoadNode(dir, name string) (*Credentials, Secret, error) {
	who := Identity{Name: name, Role: RoleNode}
	b, err := load(dir, who)
	if err != nil {
		return nil, Secret{}, explain(err)
	}
	return b.Credentials, *b.secret, nil
}

// LoadClient reads the admin's credentials if this user has them, and otherwise the client's.
func LoadClient(dir string) (*Credentials, error) {
	b, err := load(dir, admin)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		b, err = load(dir, client)
	}
	return b.Credentials, explain(err)
}

// LoadFile reads a client's or an admin's credentials from the named file.
func LoadFile(path string) (*Credentials, error) {
	b, err := readBundle(path)
	if err != nil {
		return nil, explain(err)
	}
	if role := b.Identity().Role; role != RoleClient && role != RoleAdmin {
		return nil, fmt.Errorf("%s does not hold a client's or an admin's credentials; make some with \"globalfs cert issue\"", path)
	}
	return b.Credentials, nil
}

func load(dir string, who Identity) (bundle, error) {
	path := pathOf(dir, who)
	b, err := readBundle(path)
	if err != nil {
		return bundle{}, err
	}
	if holder := b.Identity(); holder.Role != who.Role || who.Role == RoleNode && (holder.Name != who.Name || b.secret == nil) {
		return bundle{}, fmt.Errorf("%s holds the credentials of the %s %q, not of the %s %q; copy the right file there",
			path, holder.Role, holder.Name, who.Role, who.Name)
	}
	return b, nil
}

func explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no credentials: %w; run \"globalfs init\" with this cluster file, or copy the file from where that was run", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no credentials: %w; run as the file's owner, or get a copy of your own", err)
	}
	return err
}
