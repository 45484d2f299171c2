// Package devdir says where things are in a dev cluster's directory, and carries requests to the
// process that runs it. It knows nothing of how they are carried out.
package devdir

import "path/filepath"

// Dir is the directory of a dev cluster.
type Dir string

// Supervisor is the name of the process that runs all the others.
const Supervisor = "dev"

// MountName returns the name of the process that serves a region's mount.
func MountName(region string) string { return "mount-" + region }

// Join returns the path of something in the directory.
func (d Dir) Join(names ...string) string {
	return filepath.Join(string(d), filepath.Join(names...))
}

// ClusterFile returns the path of the cluster's configuration.
func (d Dir) ClusterFile() string { return d.Join("cluster.yaml") }

// Mountpoint returns where a region mounts the file system.
func (d Dir) Mountpoint(region string) string { return d.Join("mnt", region) }

// PidFile returns the path of the file that names a process while it runs.
func (d Dir) PidFile(process string) string { return d.Join("run", process+".pid") }

// LogFile returns the path of a process's log.
func (d Dir) LogFile(process string) string { return d.Join("log", process+".log") }
