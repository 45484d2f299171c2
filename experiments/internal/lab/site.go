package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/process"
	"globalfs/fuseclient/fusedev"
)

// Site is a directory with the servers and mounts of one file system.
type Site struct {
	Dir string

	mu      sync.Mutex
	servers []*process.Server
}

// WithSite gives use a new site, and clears it afterwards. When ctx ends or the time limit passes, the
// servers are stopped under use's feet: nothing else can fail a system call that hangs on a mount.
func (l *Lab) WithSite(ctx context.Context, use func(context.Context, *Site) error) error {
	dir, err := os.MkdirTemp(l.Scratch, "site-")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, l.Limit(), fmt.Errorf("stopped at the time limit of %v", l.Limit()))
	defer cancel()
	site := &Site{Dir: dir}
	defer context.AfterFunc(ctx, func() { _ = site.stop() })()
	err = use(ctx, site)
	err = errors.Join(context.Cause(ctx), err, site.stop())
	// Left to the kernel, this site's dirty pages would be written during the next measurement.
	defer syncDisk(l.Scratch)
	return errors.Join(err, RemoveDir(dir))
}

// Serve starts a server that lives as long as the site, and waits until it is ready.
func (s *Site) Serve(ctx context.Context, name string, argv ...string) (*process.Server, error) {
	server, err := process.Start(filepath.Join(s.Dir, name+".log"), argv...)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.servers = append(s.servers, server)
	s.mu.Unlock()
	return server, server.AwaitReady(ctx)
}

func (s *Site) stop() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, server := range slices.Backward(s.servers) {
		err = errors.Join(err, server.Stop())
	}
	s.servers = nil
	return errors.Join(err, unmountBelow(s.Dir))
}

// RemoveDir removes a tree, and never reaches into a mount.
func RemoveDir(dir string) error {
	if err := unmountBelow(dir); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

func unmountBelow(dir string) error {
	mounts, err := mountinfo.GetMounts(mountinfo.PrefixFilter(dir))
	for _, mount := range slices.Backward(mounts) {
		if fusedev.IsOurs(mount.FSType) {
			err = errors.Join(err, fusedev.Unmount(mount.Mountpoint))
		} else {
			err = errors.Join(err, unix.Unmount(mount.Mountpoint, unix.MNT_FORCE|unix.MNT_DETACH))
		}
	}
	return err
}

func syncDisk(dir string) {
	if file, err := os.Open(dir); err == nil {
		defer file.Close()
		_ = unix.Syncfs(int(file.Fd()))
	}
}
