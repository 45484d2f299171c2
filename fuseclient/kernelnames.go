package fuseclient

import "time"

const (
	// Taking back a name can block, so names have a timeout that can be waited out instead.
	nameTimeout = 500 * time.Millisecond
	// The kernel starts the timeout a little later than the reply is made.
	nameLife = nameTimeout + 100*time.Millisecond
	// A name is not expired until it is this old. The kernel revalidates names without the directory's
	// lock, so a notice could overtake the reply.
	nameSettling = 20 * time.Millisecond
	// A caller that waits for a processor is waited for this long, of which an update sees no more than nameLife.
	slowestCaller = 5 * time.Second
	// After another mount has changed a directory, its names get no timeout for this long.
	contendedFor = 3 * time.Second
)

type cachedName struct {
	dir  node // 0 once it has been taken back
	name string
	at   time.Time
	by   thread // whom the reply went to
}

// showName notes that a reply says what a name leads to, or that it is missing, and returns its timeout.
func (k *kernel) showName(dir target, name string, since epoch, to thread) time.Duration {
	now := time.Now()
	k.mu.Lock()
	defer k.mu.Unlock()
	n := k.inodes[dir.node]
	if n == nil || !k.isCurrent(dir.node, dir.ref.Ino, since) || now.Before(n.contendedUntil) || dir.alias != nil && k.isCrowded() {
		return 0
	}
	k.addName(n, cachedName{dir.node, name, now, to})
	return nameTimeout
}

// carryName notes that the kernel is about to rename an entry, which keeps its timeout. It returns
// until when the entry may be cached.
func (k *kernel) carryName(from, to node, name string) time.Time {
	k.mu.Lock()
	defer k.mu.Unlock()
	source, destination := k.inodes[from], k.inodes[to]
	if source == nil || destination == nil {
		return time.Time{}
	}
	until := source.namesUntil
	if now := time.Now(); now.Before(until) {
		k.addName(destination, cachedName{dir: to, name: name, at: now})
	}
	return until
}

func (k *kernel) addName(dir *inode, name cachedName) {
	for len(k.names) > 0 && name.at.Sub(k.names[0].at) > nameLife {
		k.names = k.names[1:]
	}
	k.names, dir.namesUntil = append(k.names, name), name.at.Add(nameLife)
}

// takeNames needs k.mu, and returns the names that may be cached in the directories.
func (k *kernel) takeNames(dirs map[node]bool) map[node][]cachedName {
	if len(dirs) == 0 {
		return nil
	}
	taken := map[node][]cachedName{}
	for i, name := range k.names {
		if dirs[name.dir] && time.Since(name.at) < nameLife {
			taken[name.dir], k.names[i].dir = append(taken[name.dir], name), 0
		}
	}
	return taken
}

// expire returns when each name has been expired or has timed out.
func (k *kernel) expire(taken map[node][]cachedName) {
	notices := k.notices.Load()
	var expired []<-chan struct{}
	var deadline time.Time
	for dir, names := range taken {
		newest := names[len(names)-1].at
		if newest.Add(nameLife).After(deadline) {
			deadline = newest.Add(nameLife)
		}
		done := make(chan struct{})
		if expired = append(expired, done); !k.canExpireNames() {
			continue
		}
		go func() {
			defer close(done)
			time.Sleep(time.Until(newest.Add(nameSettling)))
			awaitCallers(names, newest.Add(slowestCaller))
			timedOut := time.Now().Add(nameLife)
			for _, name := range names {
				if time.Now().Before(timedOut) {
					notices.expire(dir, name.name)
				}
			}
		}()
	}
	awaitAll(expired, deadline)
}

// awaitCallers waits for those who were told the names. The kernel starts a timeout in the caller, whenever
// that next runs, and would so undo an earlier notice.
func awaitCallers(names []cachedName, deadline time.Time) {
	seen := map[thread]bool{}
	for _, name := range names {
		if !seen[name.by] {
			seen[name.by] = true
			name.by.awaitRun(deadline)
		}
	}
}
