package pki

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"globalfs/internal/base/smallfile"
)

const clientsDir = "clients"

var holderName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,59}$`)

// Issue makes credentials for a new client or admin with the CA in dir, and returns their file.
func Issue(dir string, who Identity, validity time.Duration) (string, error) {
	if !holderName.MatchString(who.Name) {
		return "", fmt.Errorf("%q can't be a certificate's name; use up to 60 lower-case letters, digits, dots, hyphens and underscores", who.Name)
	}
	root, issued, err := openAuthority(dir)
	if err != nil {
		return "", err
	}
	// Servers take all certificates of one name for one holder.
	if slices.ContainsFunc(issued, func(c Certificate) bool { return c.Name == who.Name }) {
		return "", fmt.Errorf("%s has a certificate already; renew it, or choose another name", who.Name)
	}
	return fileOf(dir, who), root.issue(dir, fileOf(dir, who), who, validity, smallfile.Create)
}

// Renew replaces a holder's file with one that has a new key and the same rights. The old certificate stays valid.
func Renew(dir, name string, validity time.Duration) (string, error) {
	root, issued, err := openAuthority(dir)
	if err != nil {
		return "", err
	}
	i := slices.IndexFunc(issued, func(c Certificate) bool { return c.Name == name })
	if i < 0 {
		return "", fmt.Errorf("no certificate has been issued to %q; \"globalfs cert list\" has the names", name)
	}
	who := issued[i].Identity
	return fileOf(dir, who), root.issue(dir, fileOf(dir, who), who, validity, smallfile.Replace)
}

func fileOf(dir string, who Identity) string {
	if who.Role != RoleNode && who.Name != admin.Name && who.Name != client.Name {
		dir = filepath.Join(dir, clientsDir)
	}
	return pathOf(dir, who)
}

func openAuthority(dir string) (bundle, []Certificate, error) {
	root, err := readBundle(filepath.Join(dir, authorityFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("the CA is not here: %w; do this where \"globalfs init\" was run", err)
	}
	if err == nil {
		err = root.checkAuthority()
	}
	if err != nil {
		return bundle{}, nil, err
	}
	issued, err := Issued(dir)
	return root, issued, err
}

func (b bundle) checkAuthority() error {
	if !b.own.Leaf.IsCA || b.secret == nil {
		return fmt.Errorf("%s does not hold a cluster's CA; restore it from a copy", b.path)
	}
	return nil
}

// issue is for the CA's own bundle. The ledger comes first, so that whatever exists can be revoked by name.
func (b bundle) issue(dir, path string, who Identity, validity time.Duration, put putFile) error {
	authority := &Authority{certificate: b.own.Leaf, key: b.own.PrivateKey.(ed25519.PrivateKey)}
	credentials, err := authority.IssueFor(who, validity)
	if err != nil {
		return err
	}
	if err := record(dir, credentials.own.Leaf); err != nil {
		return fmt.Errorf("cannot record the certificate: %w", err)
	}
	issued := bundle{Credentials: credentials}
	if who.Role == RoleNode {
		issued.secret = b.secret
	}
	return issued.save(path, put)
}

type putFile func(path string, data []byte, mode fs.FileMode) error

func (b bundle) save(path string, put putFile) error {
	err := smallfile.MakeDir(filepath.Dir(path), 0o755)
	if err == nil {
		err = b.write(path, put)
	}
	if err != nil {
		return fmt.Errorf("cannot write credentials: %w; name a directory that you may write under the key credentials", err)
	}
	return nil
}
