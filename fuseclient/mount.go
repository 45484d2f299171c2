// Package fuseclient mounts GlobalFS. It translates between the kernel's FUSE requests and the client,
// and keeps the kernel's caches of attributes, names and pages as current as the client's own.
// A process must not use a mount that it serves.
//
// It and the packages below it may change in any release. Programs use only package client.
package fuseclient

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/fuseclient/fusedev"
	"globalfs/internal/clientcore"
	"globalfs/internal/cluster/config"
)

const (
	maxBackgroundRequests = 128
	// After an unmount, requests that are under way get this long to end.
	finishWait = 5 * time.Second
)

// Options describe a mount.
type Options struct {
	ClusterFile string
	// CredentialsFile is what "globalfs cert issue" has made. By default it is admin.pem or else client.pem, where the cluster file says.
	CredentialsFile string
	Region          string
	Mountpoint      string
	Subdir          string // the directory that the mount shows; by default the root
	Source          string // what the mount table shows; by default the cluster, the region and Subdir
	Limits          fusedev.Limits
	Consistency     client.Consistency
	// CacheDir, if set, caches blocks on disk and holds the journal of .EventualConsistency.
	// It also lets the mount's successor take over at once after a crash.
	CacheDir string
	// MemoryCacheBytes bounds cached blocks, cached metadata and unwritten data together. 0 means 512 MiB.
	MemoryCacheBytes int64
	// DiskCacheBytes bounds the blocks in CacheDir. 0 means 4 GiB.
	DiskCacheBytes int64
	// NoCache makes every read reach a server, and NoDelegations every update wait for one.
	NoCache, NoDelegations bool
	// NoCues makes names such as .Hotspot ordinary names.
	NoCues bool
	// NoSyncfs keeps sync and syncfs from reaching the mount, which then needs no loop device.
	NoSyncfs bool
	// SharedCacheDir, if set, holds up to DiskCacheBytes of public blocks, with the other mounts that name it.
	SharedCacheDir string
	Cooperation    client.Cooperation
	Log            *slog.Logger // nil discards
}

// Server serves one mount.
type Server struct {
	fs         *fileSystem
	mountpoint string
	answered   chan error
	unguard    func() // nil if there is no guard
}

// Mount returns when the mount serves. It waits for its own region while ctx lasts, and for no other.
func Mount(ctx context.Context, o Options) (*Server, error) {
	options, err := clientcore.LoadOptions(o.ClusterFile, o.CredentialsFile, o.Region, o.Log)
	if err != nil {
		return nil, err
	}
	if _, err := client.ParseConsistency(string(o.Consistency)); err != nil && o.Consistency != "" {
		return nil, err
	}
	kernel := newKernel(clientcore.MemoryBytes(o.MemoryCacheBytes, options.File))
	kernel.noCache = o.NoCache
	options.Strict, options.Causal = o.Consistency == client.Strict, o.Consistency == client.Causal
	options.NoCache, options.NoDelegations, options.Observer = o.NoCache, o.NoDelegations || o.Limits.Sync || o.Limits.DirSync, kernel
	options.MemoryBytes, options.CacheDir, options.DiskBytes = o.MemoryCacheBytes, o.CacheDir, o.DiskCacheBytes
	options.NoCues, options.SharedCacheDir, options.Cooperation = o.NoCues, o.SharedCacheDir, clientcore.Cooperation(o.Cooperation)
	core, err := clientcore.OpenMount(ctx, options, o.Mountpoint)
	if err != nil {
		return nil, err
	}
	s := &Server{fs: newFileSystem(core, kernel, options.Log), mountpoint: o.Mountpoint, answered: make(chan error, 1)}
	s.fs.readOnly = func() bool { return fusedev.IsReadOnly(o.Mountpoint, o.Limits.ReadOnly) }
	s.fs.slow.threshold = cmp.Or(options.File.Slow, config.DefaultSlow)
	top, err := findTop(ctx, core, o.Subdir)
	if err == nil {
		kernel.setTop(top)
		source := cmp.Or(o.Source, path.Join(options.File.Name+":"+o.Region, o.Subdir))
		err = s.attach(fusedev.Options{Source: source, MaxRead: clientcore.MaxWrite, Limits: o.Limits, WantSync: !o.NoSyncfs, Warn: func(err error) {
			options.Log.Warn("sync and syncfs will not reach this mount; use \"globalfs sync\", and --no-syncfs to end this warning", "error", err)
		}})
	}
	if err != nil {
		return nil, errors.Join(err, core.Close())
	}
	return s, nil
}

func (s *Server) attach(options fusedev.Options) error {
	fd, err := fusedev.Mount(s.mountpoint, options)
	if err != nil {
		return err
	}
	notices, err := openNotices(fd, s.fs.kernel.top)
	if err != nil {
		return errors.Join(err, unix.Close(fd), fusedev.Unmount(s.mountpoint))
	}
	if s.unguard, err = fusedev.Guard(s.mountpoint); err != nil {
		s.fs.log.Warn("if this process is killed, programs may hang on its mount until \"umount -f\"", "error", err)
	}
	s.fs.kernel.notices.Store(notices)
	s.fs.device = newDevice(fd, s.fs)
	protocol := fuse.NewProtocolServer(s.fs, &fuse.MountOptions{
		MaxWrite: clientcore.MaxWrite, MaxBackground: maxBackgroundRequests,
		EnableLocks: true, EnableSymlinkCaching: true,
		ExtraCapabilities: wantedFeatures,
		// Without open requests there would be no orphans and no locks.
		DisabledCapabilities: fuse.CAP_NO_OPEN_SUPPORT | fuse.CAP_PASSTHROUGH,
		Logger:               slog.NewLogLogger(s.fs.log.Handler(), slog.LevelDebug),
		PanicHandler:         func(cause any) fuse.Status { panic(cause) }, // a lock may be held, so don't go on
	})
	go func() { s.answered <- s.fs.device.serve(protocol) }()
	return nil
}

// Stats returns the mount's counts.
func (s *Server) Stats() clientcore.Stats { return s.fs.core.Stats() }

// Serve returns when ctx ends or the file system is unmounted, and all that was written is committed.
// It returns an error if any update was lost during the mount's life.
func (s *Server) Serve(ctx context.Context) error {
	if s.unguard != nil {
		defer s.unguard()
	}
	select {
	case <-s.fs.device.ended:
	case <-ctx.Done():
	}
	var err error
	if ctx.Err() != nil {
		err = fusedev.Unmount(s.mountpoint)
	}
	select {
	case failure := <-s.answered:
		err = errors.Join(err, failure)
	case <-time.After(finishWait):
	}
	return errors.Join(err, s.fs.core.Close(), s.fs.kernel.notices.Load().close())
}
