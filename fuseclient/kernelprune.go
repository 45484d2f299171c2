package fuseclient

const (
	// What is known of the kernel's inodes may take one part in so many of the mount's memory.
	inodeShare = 16
	inodeBytes = 256
	// An alias takes as much as this many inodes.
	aliasWeight = 5
	// The kernel is asked to forget this many at a time, once for each half as many that it has learnt.
	pruneBatch = 1024
)

// pruning bounds the inodes that the kernel knows. By itself it forgets them only when the machine is short of memory.
type pruning struct {
	maxInodes int
	learnt    int
	underWay  bool // it stays set if the kernel can't prune
}

// isCrowded needs k.mu. It reports whether the aliases alone are more than pruning should have left. Further
// ones then get no timeout, so that any kernel forgets them as soon as they are not in use.
func (k *kernel) isCrowded() bool {
	return aliasWeight*len(k.byKey) > k.maxInodes+aliasWeight*pruneBatch
}

// limitInodes needs k.mu, and is called for each new inode.
func (k *kernel) limitInodes() {
	if k.learnt++; len(k.inodes)+(aliasWeight-1)*len(k.byKey) <= k.maxInodes || k.underWay || k.learnt < pruneBatch/2 {
		return
	}
	ids := make([]node, 0, pruneBatch)
	for id := range k.inodes { // from a random place
		if ids = append(ids, id); len(ids) == pruneBatch {
			break
		}
	}
	k.learnt, k.underWay = 0, true
	go func() {
		err := k.notices.Load().prune(ids)
		k.mu.Lock()
		defer k.mu.Unlock()
		k.underWay = err != nil
	}()
}
