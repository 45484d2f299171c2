package clientcore

import (
	"errors"
	"fmt"
	"log/slog"
	"path"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
	"globalfs/partition"
)

const (
	west   = "us-west"
	east   = "us-east"
	europe = "eu-west"
	global = "global"
)

var modes = map[string]func(*Options){
	"strong": func(*Options) {},
	"causal": func(o *Options) { o.Causal = true },
	"strict": func(o *Options) { o.Strict = true },
}

// regions is a cluster with a directory of the test's own in each partition.
type regions struct {
	*testcluster.Cluster
	t    *testing.T
	dirs map[string]string
}

func threeRegions(t *testing.T) *regions {
	r := &regions{Cluster: testcluster.Shared(t, "--nodes", "1", "--storage", "memory", "--wan=false"), t: t, dirs: map[string]string{}}
	for _, in := range []string{global, west, east, europe} {
		r.dirs[in] = r.NewDir(in)
	}
	return r
}

// at returns the path of a name in a partition.
func (r *regions) at(partition, name string) string { return path.Join(r.dirs[partition], name) }

// connect returns a client whose paths begin at the root.
func (r *regions) connect(region, mode string) *side {
	s := &side{t: r.t, ctx: r.t.Context(), caller: superuser}
	var err error
	s.options, err = LoadOptions(r.Dir.ClusterFile(), "", region, slog.New(slog.NewTextHandler(r.t.Output(), nil)))
	s.must(err)
	modes[mode](&s.options)
	s.Client, err = Open(s.ctx, s.options)
	s.must(err)
	r.t.Cleanup(func() {
		if err := s.Close(); !s.loses {
			s.must(err)
		} else if !errors.Is(err, syscall.EIO) {
			r.t.Errorf("closing after a loss gives %v", err)
		}
	})
	return s
}

func (s *side) partitionNamed(name string) partition.ID {
	id, _ := s.cluster.Now().PartitionNamed(name)
	return id
}

func (s *side) mkdir(name string) error { return s.make(name, NewInode{Mode: syscall.S_IFDIR | 0o777}) }

func (s *side) mustOpen(name string) *File {
	s.t.Helper()
	f, err := s.open(name)
	s.must(err)
	return f
}

func (s *side) place(name, to string) error {
	dir, err := s.resolve(name)
	if err != nil {
		return err
	}
	return s.Place(s.ctx, s.caller, dir.Ref(), s.partitionNamed(to), func(Placed) {})
}

func (s *side) renameInTransaction(from, to string) error {
	return s.in(from, func(fromDir Ref, from string) error {
		return s.in(to, func(toDir Ref, to string) error {
			return s.Transact(s.ctx, s.caller, func(tx *Tx) error {
				return tx.Rename(Renaming{FromDir: fromDir, FromName: from, ToDir: toDir, ToName: to})
			})
		})
	})
}

// awaitReaping returns when each partition has reaped all that it may of what has been removed so far.
func (r *regions) awaitReaping(s *side) {
	var canaries []Ref
	for in := range r.dirs {
		name := r.at(in, "canary")
		s.must(s.write(name, "x", 0))
		attr, err := s.resolve(name)
		s.must(errors.Join(err, s.remove(name, false), s.Drain(s.ctx)))
		canaries = append(canaries, attr.Ref())
	}
	fresh := r.connect(east, "strict")
	for _, canary := range canaries {
		testcluster.Eventually(r.t, func() error {
			if _, err := fresh.GetAttr(s.ctx, canary); !errors.Is(err, syscall.ESTALE) {
				return fmt.Errorf("partition %d has not reaped a removed file: %w", canary.Partition, err)
			}
			return nil
		})
	}
}
