package client

import (
	"errors"
	"slices"
	"strings"
	"syscall"

	"globalfs/internal/clientcore"
)

// txPlace is where a path leads in a transaction.
type txPlace struct {
	dir   clientcore.Ref
	name  string           // empty if the path ends in the root, ".", ".." or a cue
	found clientcore.Found // its Type is 0 if the name is missing, or was not looked up
}

// resolve is Client.resolve for a transaction, which sees only the names on the way.
func (tx *Tx) resolve(path string, last lastStep) (txPlace, error) {
	if len(path) > maxPathLength {
		return txPlace{}, syscall.ENAMETOOLONG
	} else if path == "" {
		return txPlace{}, syscall.ENOENT
	}
	trail, names := []level{{dir: clientcore.Root}}, strings.Split(path, "/")
	for links := 0; len(names) > 0; {
		here := trail[len(trail)-1]
		at := txPlace{dir: here.dir, name: names[0]}
		if names = names[1:]; at.name == ".." {
			trail = trail[:max(1, len(trail)-1)]
		}
		if at.name == "" || at.name == "." || at.name == ".." {
			continue
		}
		if tx.client.isCue(at.name) {
			cues, err := tx.addCue(here.cues, at.name)
			if err != nil {
				return txPlace{}, err
			}
			trail = append(trail, level{here.dir, cues})
			continue
		}
		tx.use(here.cues)
		isLast := !slices.ContainsFunc(names, func(name string) bool { return name != "" })
		if isLast && last == leave {
			return at, nil
		}
		var err error
		if at.found, err = tx.core.LookupBefore(at.dir, at.name, strings.Join(names, "/")); err != nil {
			if isLast && errors.Is(err, syscall.ENOENT) {
				err = nil
			}
			return at, err
		}
		if at.found.Type == syscall.S_IFLNK && (len(names) > 0 || last == follow) {
			target, err := tx.core.Readlink(at.found.Ref)
			if links++; err != nil {
				return txPlace{}, err
			} else if links > maxSymlinks {
				return txPlace{}, syscall.ELOOP
			}
			if names = append(strings.Split(target, "/"), names...); names[0] == "" {
				trail = trail[:1]
			}
			continue
		}
		if len(names) > 0 && at.found.Type != syscall.S_IFDIR {
			return txPlace{}, syscall.ENOTDIR
		} else if isLast {
			return at, nil
		}
		trail = append(trail, level{at.found.Ref, here.cues})
	}
	tx.use(trail[len(trail)-1].cues)
	return txPlace{found: clientcore.Found{Ref: trail[len(trail)-1].dir, Type: syscall.S_IFDIR}}, nil
}

func (tx *Tx) existing(path string, last lastStep) (clientcore.Found, error) {
	at, err := tx.resolve(path, last)
	if err == nil && at.found.Type == 0 {
		return at.found, syscall.ENOENT
	}
	return at.found, err
}

// onName runs a call on the name that a path ends in. For a path that ends in no name it returns otherwise.
func (tx *Tx) onName(path string, otherwise syscall.Errno, call func(dir clientcore.Ref, name string) error) error {
	at, err := tx.resolve(path, leave)
	if err != nil {
		return err
	} else if at.name == "" {
		return otherwise
	}
	return call(at.dir, at.name)
}
