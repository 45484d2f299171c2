package fuseclient

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
)

// Changed implements clientcore.Observer.
func (k *kernel) Changed(changes []clientcore.Change) {
	k.mu.Lock()
	k.changedAt = epoch(k.epoch.Add(1))
	stale := k.outdate(changes, 0)
	k.mu.Unlock()
	k.takeBack(stale)
}

// Reset implements clientcore.Observer.
func (k *kernel) Reset() {
	k.mu.Lock()
	k.changedAt = epoch(k.epoch.Add(1))
	s := stale{at: time.Now()}
	for id, n := range k.inodes {
		k.outdateNode(&s, id, n, clientcore.Change{Data: true, Names: true})
	}
	s.names = k.takeNames(s.dirs)
	k.mu.Unlock()
	k.takeBack(s)
}

// updatedThrough follows an update that this mount has made. The kernel looks after the node that the request
// was about. To the inode's other nodes it is like another mount's update.
func (k *kernel) updatedThrough(id node, beforeWaiting func(), changes ...clientcore.Change) {
	if !k.cuesUsed.Load() {
		return
	}
	k.mu.Lock()
	now := epoch(k.epoch.Add(1))
	for _, change := range changes {
		k.updatedAt[change.Ino%updateSlots].note(id, now)
	}
	stale := k.outdate(changes, id)
	k.mu.Unlock()
	if len(stale.names) > 0 || len(stale.drops) > 0 {
		beforeWaiting()
	}
	k.takeBack(stale)
}

// updates says when the mount last updated some inodes.
type updates struct {
	latest  epoch
	through node
	other   epoch // the latest through any other node
}

func (u *updates) note(id node, now epoch) { *u = updates{now, id, u.unseenBy(id)} }

func (u *updates) unseenBy(id node) epoch {
	if id == u.through {
		return u.other
	}
	return u.latest
}

// stale is what the kernel must give up after some changes.
type stale struct {
	at    time.Time
	attrs map[node]time.Time // since when it has had them
	dirs  map[node]bool
	names map[node][]cachedName
	drops []<-chan struct{}
}

// outdate needs k.mu.
func (k *kernel) outdate(changes []clientcore.Change, except node) stale {
	s := stale{at: time.Now()}
	for _, change := range changes {
		for id, n := range k.nodesOf(change.Ino) {
			if id != except {
				k.outdateNode(&s, id, n, change)
			}
		}
	}
	s.names = k.takeNames(s.dirs)
	return s
}

func (k *kernel) outdateNode(s *stale, id node, n *inode, change clientcore.Change) {
	if s.attrs == nil {
		s.attrs, s.dirs = map[node]time.Time{}, map[node]bool{}
	}
	if n.unsettled = true; !n.attrsSince.IsZero() {
		s.attrs[id], n.attrsSince = n.attrsSince, time.Time{}
	}
	if change.Data && k.dropPages(id, n) {
		s.drops = append(s.drops, n.lastDrop.done)
	}
	if change.Names {
		if n.contendedUntil = s.at.Add(contendedFor); s.at.Before(n.namesUntil) {
			s.dirs[id] = true
		}
	}
}

func (k *kernel) takeBack(s stale) {
	for id, since := range s.attrs {
		k.dropAttributes(id, since)
	}
	k.expire(s.names)
	awaitAll(s.drops, s.at.Add(dropStartWait))
}

// dropAttributes repeats a notice that has overtaken the node's first lookup, as that has no effect.
func (k *kernel) dropAttributes(id node, since time.Time) {
	for errors.Is(k.notices.Load().dropAttributes(id), unix.ENOENT) && time.Since(since) < replyFlight {
		time.Sleep(time.Millisecond)
		k.mu.Lock()
		forgotten := k.inodes[id] == nil
		k.mu.Unlock()
		if forgotten {
			return
		}
	}
}

func awaitAll(done []<-chan struct{}, deadline time.Time) {
	if len(done) == 0 {
		return
	}
	timeout := time.After(time.Until(deadline))
	for _, one := range done {
		select {
		case <-one:
		case <-timeout:
			return
		}
	}
}
