// Package nodedisk claims a node's directory: for one process at a time, and for the node, the cluster
// and the part in it that it was first used with. It knows nothing of what the node's files hold.
package nodedisk

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"globalfs/internal/base/dirlock"
	"globalfs/internal/base/smallfile"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

const identityFile = "identity"

var identityFormat = smallfile.Format{Kind: "identity", Version: 1}

type identity struct {
	Cluster string `json:"cluster"`
	// Fingerprint tells apart clusters of the same name. It reveals nothing of the secret it is made from.
	Fingerprint string   `json:"fingerprint"`
	Node        string   `json:"node"`
	Layout      []string `json:"layout"`
}

// Lock makes the node's directory if need be, and holds it until the result is closed.
func Lock(self config.Node) (io.Closer, error) {
	var lock io.Closer
	err := smallfile.MakeDir(self.Dir, 0o700)
	if err == nil {
		lock, err = acquire(self.Dir)
	}
	switch {
	case errors.Is(err, dirlock.ErrInUse):
		return nil, fmt.Errorf("%w by a running node; stop that one first, or give %s another dir", err, self.Name)
	case err != nil:
		return nil, fmt.Errorf("%w; give %s a dir that this user may write", err, self.Name)
	}
	return lock, nil
}

// acquire also syncs the names, as the last holder may have stopped between renaming a file and doing so.
func acquire(dir string) (io.Closer, error) {
	lock, err := dirlock.Acquire(dir)
	if err != nil {
		return nil, err
	}
	if err := smallfile.SyncDir(dir); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// Claim records whose the locked directory is at its first use, and checks that at every later one.
func Claim(cluster *config.Cluster, self config.Node, secret pki.Secret) error {
	fingerprint := sha256.Sum256(append([]byte("globalfs cluster fingerprint "), secret[:]...))
	now := identity{Cluster: cluster.Name, Fingerprint: hex.EncodeToString(fingerprint[:16]), Node: self.Name, Layout: cluster.LayoutOf(self)}
	path := filepath.Join(self.Dir, identityFile)
	body, err := identityFormat.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return now.record(path)
	}
	if err != nil {
		return err
	}
	var first identity
	if err := json.Unmarshal(body, &first); err != nil {
		return fmt.Errorf("%s is damaged: %w; restore it from a copy", path, err)
	}
	return first.admit(now, self.Dir)
}

func (id identity) record(path string) error {
	body, err := json.MarshalIndent(id, "", "  ")
	if err == nil {
		err = smallfile.Create(path, identityFormat.Seal(append(body, '\n')), 0o644)
	}
	if err != nil {
		return fmt.Errorf("%w; check that this user may write there and that the disk has room", err)
	}
	return nil
}

func (id identity) admit(now identity, dir string) error {
	switch {
	case id.Cluster != now.Cluster:
		return fmt.Errorf("%s belongs to the cluster %q, not to %q; use that cluster's file, or another dir", dir, id.Cluster, now.Cluster)
	case id.Fingerprint != now.Fingerprint:
		return fmt.Errorf("%s was made under the credentials of another cluster called %q; use those credentials, or another dir", dir, id.Cluster)
	case id.Node != now.Node:
		return fmt.Errorf("%s is the disk of %s, not of %s; give each node the dir it started with", dir, id.Node, now.Node)
	}
	var differences []string
	if lost, ok := firstNotIn(id.Layout, now.Layout); ok {
		differences = append(differences, fmt.Sprintf("no longer says %q", lost))
	}
	if added, ok := firstNotIn(now.Layout, id.Layout); ok {
		differences = append(differences, fmt.Sprintf("now says %q", added))
	}
	if len(differences) > 0 {
		return fmt.Errorf("%s was made for another layout: the cluster file %s; undo that change, or replace the node with \"globalfs members\"",
			dir, strings.Join(differences, " and "))
	}
	return nil
}

func firstNotIn(facts, others []string) (string, bool) {
	for _, fact := range facts {
		if !slices.Contains(others, fact) {
			return fact, true
		}
	}
	return "", false
}
