//go:build record

package release

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// Nothing shows that a command has reached the log undecided, so it is given this long. The inventory tells
// if that was too short.
const timeToLog = 1500 * time.Millisecond

// leavePlaceUnfinished makes a tree, stops its place before or after the first parcel is delivered, and changes it.
func (r *recorder) leavePlaceUnfinished(dir, to string, delivered bool) {
	r.shell(`mkdir -p "$2/below"; cd "$2"; seq -f "$PWD %0999.0f" 100 >file; echo gone >gone; echo linked >linked; ln linked ../"${PWD##*/}-link"`, dir)
	for round := range 2 {
		ctx, stop := context.WithCancel(r.t.Context())
		err := r.files.PlaceWithProgress(ctx, dir, to, func(progress client.PlaceProgress) {
			if !delivered || progress.Bytes > 0 {
				stop()
			}
		})
		stop()
		if !errors.Is(err, context.Canceled) {
			r.t.Fatalf("the place of %s was not cut short: %v", dir, err)
		}
		r.shell(`cd "$2"; rm -f gone; echo "$3" >"below/$3"; echo "$3" | dd of=file bs=1 seek=5000 conv=notrunc status=none; sync file`, dir, fmt.Sprint("round-", round))
	}
	r.shell(`rm "$2-link"`, dir)
}

// takeCheckpoint makes updates in a directory while us-west's disk is short of room, until that has taken one.
func (r *recorder) takeCheckpoint(dir string) {
	const file = checkpointingDisk + "/meta/checkpoint"
	before, _ := os.ReadFile(file)
	r.shell(`mount -o remount,size=72m "$2"`, checkpointingDisk)
	testcluster.Eventually(r.t, func() error {
		time.Sleep(200 * time.Millisecond)
		if now, _ := os.ReadFile(file); !bytes.Equal(now, before) {
			return nil
		}
		r.shell(`touch "$2"; sync "$2"`, dir)
		return errors.New("there is no new checkpoint")
	})
	r.shell(`mount -o remount,size=8g "$2"`, checkpointingDisk)
}

// takeRichCheckpoint takes one while all that is usually brief is under way.
func (r *recorder) takeRichCheckpoint() {
	r.takeCheckpoint(changing) // the log is trimmed up to the last but one
	r.network.Cut(europe)
	// The further name keeps the file from being moved to its site.
	r.shell(`echo displaced >".Site=eu-west/$2"; ln "$2" us-west/displaced`, displacedFile)
	r.heal(europe)

	r.shell(`mkdir -p us-west/changing/{held,travels/below}; echo travels >us-west/changing/travels/below/file`)
	defer r.lapseAndReturn().Stop()
	defer r.stallBackup()()
	defer r.holdLocksAndOrphan(r.m)()
	defer r.leaveFailures().Close()
	defer r.stallSealedPlace()()
	decided := r.leaveUndecided()
	r.shell(`touch us-west/changing/held/file`)
	r.takeCheckpoint("us-west/changing/held/file")
	r.heal(europe)
	must(r.t, decided())
}

// stallBackup keeps a cut open.
func (r *recorder) stallBackup() (end func()) {
	backup := exec.Command(r.binary, "backup", "--config", r.file(), "-")
	output, err := backup.StdoutPipe()
	must(r.t, err)
	must(r.t, backup.Start())
	_, err = output.Read(make([]byte, 1))
	must(r.t, err)
	return func() {
		_ = backup.Process.Kill()
		_ = backup.Wait()
	}
}

func (r *recorder) holdLocksAndOrphan(m mount) (release func()) {
	file := holdLocks(r.t, m)
	orphan, err := os.Create(m.path("us-west/changing/orphan"))
	must(r.t, err)
	for _, f := range []*os.File{file, orphan} {
		_, err = f.WriteString("open")
		must(r.t, errors.Join(err, f.Sync()))
	}
	must(r.t, errors.Join(unix.Unlink(orphan.Name()), file.Sync()))
	return func() { _, _ = file.Close(), orphan.Close() } // their mount may be dead
}

// connectPastCuts returns a client that reaches eu-west while the nodes of other regions do not.
func (r *recorder) connectPastCuts() *client.Client {
	file := r.path("direct.yaml")
	r.writeClusterFile(file, finalNodes, false)
	files := r.connect(client.Options{ClusterFile: file, NoDelegations: true})
	must(r.t, os.Remove(file))
	for _, partition := range []string{".", west, europe} {
		must(r.t, files.Chmod(r.t.Context(), path.Join(partition, changing), 0o777)) // registers it
	}
	time.Sleep(timeToLog)
	return files
}

// leaveUndecided cuts eu-west off, and starts a move and a transaction that wait for its vote.
func (r *recorder) leaveUndecided() (wait func() error) {
	ctx := r.t.Context()
	mover, transactor := r.connectPastCuts(), r.connectPastCuts()
	ran, commit := make(chan struct{}, 100), make(chan struct{})
	var group errgroup.Group
	group.Go(func() error {
		return errors.Join(transactor.Transact(ctx, func(tx *client.Tx) error {
			_, read := tx.ReadFile("us-west/checkpointed/small")
			err := errors.Join(read, tx.Mkdir("us-west/checkpointed/voted", 0o755), tx.Mkdir("eu-west/checkpointed/voted", 0o755),
				tx.Mkdir("checkpointed/by-us-west/voted", 0o755))
			ran <- struct{}{}
			<-commit
			return err
		}), transactor.Close())
	})
	<-ran
	time.Sleep(timeToLog)
	r.network.Cut(europe)
	group.Go(func() error {
		return errors.Join(mover.Rename(ctx, "us-west/changing/travels", "eu-west/travelled"), mover.Close())
	})
	time.Sleep(timeToLog)
	close(commit)
	time.Sleep(timeToLog)
	return group.Wait
}

// abortMove keeps eu-west from voting until the leader has given up.
func (r *recorder) abortMove() {
	r.shell(`mkdir us-west/logged/stays`)
	mover := r.connectPastCuts()
	r.network.Cut(europe)
	ctx, stop := context.WithTimeout(r.t.Context(), 5*time.Second)
	defer stop()
	_ = mover.Rename(ctx, "us-west/logged/stays", "eu-west/logged/stays")
	time.Sleep(10 * time.Second)
	r.heal(europe)
	must(r.t, mover.Close())
}

// crash kills all, while eu-west is cut off and a mount holds a journal, locks, an orphan and a grant.
func (r *recorder) crash() {
	t := r.t
	r.shell(`cd eu-west/changing; mkdir removed-dir
		for name in edited contested moved removed replaced linked; do echo "$name" >"$name"; done; sync .`)
	m := r.mountAt("/mnt/other", west, "--cache-dir", r.path("cache"))
	eventually := m.path(".EventualConsistency/.MaxTime=500")
	testcluster.Shell(t, eventually, `ls -l us-east/changing eu-west/changing/{,removed-dir}; find eu-west/changing -type f -exec cat {} +`)
	r.shell(`echo theirs >eu-west/changing/contested; sync eu-west/changing/contested`)
	r.detach()

	r.network.Cut(europe)
	r.network.Cut(east)
	testcluster.Shell(t, eventually, `echo merged >us-east/changing/merged; ln us-east/changing/merged{,-link}
		cd eu-west/changing
		mkdir made; echo new >made/new; ln -s new made/symlink; ln linked made/link
		echo cued >.Site=eu-west/.RepLevel=1/.RepSites=1/.KeepTogether/made/cued
		echo more >>edited; echo ours >>contested
		echo truncated >made/truncated; truncate -s 5 made/truncated; fallocate -l 3 made/allocated
		chown 1000:100 made/new; chmod 640 made/new; setfattr -n user.text -v value made/new; touch -d @1000000000 made/new
		{ rm made/nameless; echo nameless; } >made/nameless
		mv moved replaced; rm removed; rmdir removed-dir; sync edited`)
	r.network.Heal(east)
	testcluster.Eventually(t, func() error {
		_, err := os.Stat(m.path("us-east/changing/merged-link"))
		return err
	})
	testcluster.Shell(t, m.Dir, `seq -f 'owed %0999.0f' 40 >changing/owed; echo homeward >changing/.Site=eu-west/homeward; sync changing/{owed,homeward}`)
	defer r.holdLocksAndOrphan(m)()
	testcluster.Shell(t, m.Dir, `sync "$1/eu-west/changing/edited"; cd us-west/changing/held; echo held >file; sync file`, eventually)
	m.Kill()
	for _, node := range r.nodes {
		node.Kill()
	}
}
