package fuseclient

import (
	"log/slog"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// From the FUSE protocol, where go-fuse has no name.
const (
	capExpireOnly = 1 << 35
	capSyncfs     = 1 << 43
	// Linux 5.10 has this version.
	oldestMinor = 32
)

// wantedFeatures are asked for, and the kernel grants those that it has. Linux 5.10 has only the first
// way to leave the set-id bits to the mount.
const wantedFeatures = fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_DIRECT_IO_ALLOW_MMAP |
	fuse.CAP_HANDLE_KILLPRIV | fuse.CAP_HANDLE_KILLPRIV_V2 | capSyncfs

// features are what the kernel has offered. They are known before any other request comes.
type features struct{ offered atomic.Uint64 }

// canExpireNames holds from Linux 6.2 on. Without it, names are waited out.
func (f *features) canExpireNames() bool { return f.offered.Load()&capExpireOnly != 0 }

// canMapDirect holds from Linux 6.6 on. Without it, each descriptor that could be mapped uses the page cache.
func (f *features) canMapDirect() bool {
	return f.offered.Load()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
}

func (f *features) learn(minor uint32, offered uint64, log *slog.Logger) {
	f.offered.Store(offered)
	if minor < oldestMinor {
		log.Warn("this kernel is older than Linux 5.10, the oldest that GlobalFS supports; writes to files that are also mapped, " +
			"large appends from several mounts and the clearing of set-id bits are not known to be safe on it")
	}
}
