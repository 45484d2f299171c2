package pki

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"globalfs/internal/base/smallfile"
)

const authorityFile = "authority.pem"

// Init makes in dir whatever is missing of a cluster's CA and of the credentials of its nodes, an admin
// and a client. It never changes a file that is there, and returns the paths of those it made.
func Init(dir, cluster string, nodes []string) (made []string, err error) {
	holders := []Identity{admin, client}
	for _, name := range nodes {
		holders = append(holders, Identity{Name: name, Role: RoleNode})
	}
	var missing []Identity
	present := map[string]bundle{}
	for _, who := range holders {
		switch b, err := load(dir, who); {
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, who)
		case err != nil:
			return nil, err
		default:
			present[pathOf(dir, who)] = b
		}
	}

	rootPath := filepath.Join(dir, authorityFile)
	root, err := readBundle(rootPath)
	if errors.Is(err, fs.ErrNotExist) {
		switch {
		case len(missing) == 0:
			return nil, nil // the CA is kept elsewhere, and is not needed
		case len(present) > 0:
			return nil, fmt.Errorf("cannot issue %s: %s is missing, and a new CA would not match the credentials beside it; put that file back",
				pathOf(dir, missing[0]), rootPath)
		}
		root, err = createAuthority(rootPath, cluster)
		made = append(made, rootPath)
	}
	if err != nil {
		return nil, err
	}
	if err := root.checkAuthority(); err != nil {
		return nil, err
	}
	for path, b := range present {
		if !b.authority.Equal(root.authority) {
			return nil, fmt.Errorf("%s was issued by another CA than %s; move away the one that is not this cluster's", path, rootPath)
		}
	}
	for _, who := range missing {
		if err := root.issue(dir, pathOf(dir, who), who, DefaultValidity, smallfile.Create); err != nil {
			return made, err
		}
		made = append(made, pathOf(dir, who))
	}
	return made, nil
}

func createAuthority(path, cluster string) (bundle, error) {
	a, err := NewAuthority(cluster)
	if err != nil {
		return bundle{}, err
	}
	own := &tls.Certificate{PrivateKey: a.key, Leaf: a.certificate}
	root := bundle{Credentials: &Credentials{own: own, authority: a.certificate}, secret: new(Secret)}
	_, _ = rand.Read(root.secret[:]) // never fails
	return root, root.save(path, smallfile.Create)
}
