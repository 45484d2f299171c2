package fuseclient

import "globalfs/internal/metareplica/namespace"

const (
	// What is known of the kernel's inodes may take one part in so many of the mount's memory.
	inodeShare = 16
	inodeBytes = 192
	// The kernel is asked to forget this many at a time, once for each half as many that it has learnt.
	pruneBatch = 1024
)

// pruning bounds the inodes that the kernel knows. By itself it forgets them only when the machine is short of memory.
type pruning struct {
	maxInodes int
	learnt    int
	underWay  bool // it stays set if the kernel can't prune
}

// limitInodes needs k.mu, and is called for each new inode.
func (k *kernel) limitInodes() {
	if k.learnt++; len(k.inodes) <= k.maxInodes || k.underWay || k.learnt < pruneBatch/2 {
		return
	}
	inos := make([]namespace.Ino, 0, pruneBatch)
	for ino := range k.inodes { // from a random place
		if inos = append(inos, ino); len(inos) == pruneBatch {
			break
		}
	}
	k.learnt, k.underWay = 0, true
	go func() {
		err := k.notices.Load().prune(inos)
		k.mu.Lock()
		defer k.mu.Unlock()
		k.underWay = err != nil
	}()
}
