package client

import (
	"syscall"

	"globalfs/internal/clientcore"
)

// find sees only the name, and no attribute of what it leads to.
func (tx *Tx) find(at *place, rest string, _ bool) (err error) {
	at.found, err = tx.core.LookupBefore(at.dir, at.name, rest)
	return err
}

func (tx *Tx) target(link *place) (string, error) { return tx.core.Readlink(link.found.Ref) }

func (tx *Tx) existing(path string, last lastStep) (clientcore.Found, error) {
	at, err := tx.client.walk(tx, path, last)
	if err == nil && at.found.Type == 0 {
		return at.found, syscall.ENOENT
	}
	return at.found, err
}

// onName runs a call on the name that a path ends in. For a path that ends in no name it returns otherwise.
func (tx *Tx) onName(path string, otherwise syscall.Errno, call func(at place) error) error {
	at, err := tx.client.walk(tx, path, leave)
	if err == nil {
		err = at.checkName(otherwise)
	}
	if err != nil {
		return err
	}
	return call(at)
}
