//go:build record

package release

import (
	"context"
	"errors"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// restoreOne logs a restore. It needs a us-east that has nothing else yet.
func (r *recorder) restoreOne() {
	r.shell(`mkdir us-east/.RepLevel=1/restored; echo restored >us-east/restored/file; sync us-east/restored/file`)
	r.run("backup", "--partition", east, r.path("early-backup"))
	r.shell(`rm -r us-east/restored; sync us-east`)
	r.run("restore", r.path("early-backup"))
	must(r.t, os.Remove(r.path("early-backup")))
}

// writeFromAfar logs the forms of a write that write-back would have simplified.
func (r *recorder) writeFromAfar() {
	r.shell(`cd us-east/logged
		echo first >appended; echo second >>appended; { flock 1; echo locked; } >>appended
		install -d -m 770 -g 100 team
		setpriv --reuid 1000 --regid 1000 --groups 100 mkdir team/by-a-member`)
}

// lapseAndReturn returns a mount that has lapsed once. Meanwhile an open file outlasts a reaping.
func (r *recorder) lapseAndReturn() mount {
	orphan, err := os.Create(r.m.path("us-east/changing/outlasts"))
	must(r.t, err)
	defer orphan.Close()
	r.shell(`cd us-east/changing; : >reaped; rm outlasts reaped`)

	m := r.mountAt("/mnt/other", east)
	testcluster.Shell(r.t, m.Dir, `mkdir changing/lapsed; sync changing/lapsed`)
	awaitLapsed := func(wanted bool) {
		testcluster.Eventually(r.t, func() error {
			if text := r.run("status", "--json"); strings.Contains(text, `"lapsed"`) != wanted {
				return errors.New(text)
			}
			return nil
		})
	}
	m.Signal(syscall.SIGSTOP)
	awaitLapsed(true)
	m.Signal(syscall.SIGCONT)
	awaitLapsed(false)
	return m
}

// leaveFailures returns a client whose last replies the replicas still keep.
func (r *recorder) leaveFailures() *client.Client {
	files := r.connect(client.Options{NoDelegations: true})
	for _, name := range []string{"checkpointed/placed-us-east", "us-west/checkpointed/nested"} {
		if err := files.Remove(r.t.Context(), name); !errors.Is(err, unix.ENOTEMPTY) {
			r.t.Fatalf("the removal of %s gave: %v", name, err)
		}
	}
	return files
}

// stallSealedPlace holds a place just before its move. It seals the tree in the step after the last parcel.
func (r *recorder) stallSealedPlace() (giveUp func()) {
	const dir = "changing/sealed"
	r.shell(`mkdir "$2"; echo sealed >"$2/file"; sync "$2/file"`, dir)
	ctx, stop := context.WithCancel(r.t.Context())
	files, sealed, ended := r.connect(client.Options{}), make(chan struct{}), make(chan error, 1)
	go func() {
		stepsSinceParcel := 0
		ended <- files.PlaceWithProgress(ctx, dir, west, func(progress client.PlaceProgress) {
			if progress.Bytes > 0 {
				stepsSinceParcel++
			}
			if stepsSinceParcel == 2 {
				close(sealed)
				<-ctx.Done()
			}
		})
	}()
	select {
	case <-sealed:
	case err := <-ended:
		r.t.Fatalf("the place of %s did not stall: %v", dir, err)
	}
	return func() {
		stop()
		r.t.Logf("the place of %s has ended: %v", dir, <-ended)
		must(r.t, files.Close())
	}
}
