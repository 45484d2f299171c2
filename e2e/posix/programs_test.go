package posix

import (
	"context"
	"fmt"
	"maps"
	"os/exec"
	"strings"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

// script returns a job that runs a bash script in dir, in an environment of its own.
func script(t *testing.T, dir, text string) func() error {
	return func() error {
		ctx, cancel := context.WithTimeout(t.Context(), testcluster.Patience)
		defer cancel()
		command := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", `cd "$0"; `+text, dir)
		command.WaitDelay = time.Second
		if output, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", text, err, output)
		}
		return nil
	}
}

const gitSettings = `export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 GIT_AUTHOR_NAME=a GIT_COMMITTER_NAME=a EMAIL=a@example.com
`

func TestGit(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		testcluster.Shell(t, a, gitSettings+`git init -q --template= -b main one; cd one; echo base >base; git add .; git commit -qm base`)
		testcluster.Shell(t, b, gitSettings+`cd one; git worktree add -q -b side ../two`)
		// Both write to one object store. The worktree records its path, so each stays on its mount.
		const commit = gitSettings + `for i in 1 2; do echo $i >>"${PWD##*/}"; git add .; git commit -qm $i; done`
		mustTogether(t, script(t, a+"one", commit), script(t, b+"two", commit))
		testcluster.Shell(t, a+"one", gitSettings+`git merge -q --no-edit side; git repack -qad`)
		got := testcluster.Shell(t, b+"one", gitSettings+`git fsck --strict; git status --porcelain; git rev-list --count main; cat one two`)
		expect(t, "the repository", got, "6\n1\n2\n1\n2\n")
	}, everywhere)
}

func TestSQLite(t *testing.T) {
	const sqlite = `sqlite3 -bail -cmd ".timeout 80000" db `
	inLayouts(t, func(t *testing.T, a, b string) {
		testcluster.Shell(t, a, sqlite+`"create table counter(n); insert into counter values(0); create table log(n unique, filler)"`)
		count := sqlite + `"` + strings.Repeat(`begin immediate; update counter set n = n + 1; insert into log select n, randomblob(5000) from counter; commit;`, 3) + `"`
		mustTogether(t, script(t, a, count), script(t, b, count))
		got := testcluster.Shell(t, b, sqlite+`"pragma integrity_check; select n from counter; select count(*) from log"`)
		expect(t, "with a rollback journal", got, "ok\n6\n6\n")

		// A write-ahead log's index is shared memory, so its users must be on one mount at a time.
		testcluster.Shell(t, a, sqlite+`"pragma journal_mode = wal"`)
		mustTogether(t, script(t, a, count), script(t, a, count))
		got = testcluster.Shell(t, b, sqlite+`"pragma integrity_check; select n from counter"`)
		expect(t, "with a write-ahead log", got, "ok\n12\n")
	}, homeAndAway, everywhere)
}

func TestASecondUserOfAWriteAheadLogIsRefused(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		// The shell's commands run while the first connection is open.
		got := testcluster.Shell(t, a, `export OTHER=$1; sqlite3 -bail db <<-'END'
			pragma journal_mode = wal; create table t(n); insert into t values(1);
			.shell sqlite3 "${OTHER}db" "insert into t values(10)" 2>/dev/null || echo refused >results
			.shell sqlite3 .Hotspot/db "insert into t values(100)" 2>/dev/null || echo refused >>results
			.shell sqlite3 db "insert into t values(1000)"
			insert into t values(10000);
			END
			cat results; sqlite3 "${OTHER}db" "pragma integrity_check; select sum(n) from t"`, b)
		expect(t, "the output", got, "wal\nrefused\nrefused\nok\n11001\n")
	}, homeAndAway, awayAndHome, everywhere)
}

func TestCopiesKeepEverything(t *testing.T) {
	source := testcluster.TempDir(t) + "/"
	write(t, source+"large", noise(1, 700_000))
	testcluster.Shell(t, source, `
		mkdir -p dir/closed; echo text >dir/closed/file; ln dir/closed/file link; ln -s dir/closed/file symlink
		mkfifo fifo; truncate -s 1M sparse; echo end >>sparse; echo program >program
		chown -h 1001:3000 program symlink dir; chmod 6755 program; chmod 444 link; chmod 500 dir/closed
		setfattr -n user.a -v value link dir
		find . -exec touch -h -d @1000000.123456789 {} +`)
	want := describeTree(t, source, true)
	inLayouts(t, func(t *testing.T, a, b string) {
		for name, copyTree := range map[string]string{
			"cp":    `cp -a "$1" "$2"`,
			"rsync": `rsync -aHXS "$1" "$2"`,
			"tar":   `mkdir "$2"; tar -C "$1" --format=posix --xattrs -Sc . | tar -C "$2" --xattrs -x`,
		} {
			testcluster.Shell(t, a, copyTree, source, name)
			testcluster.Shell(t, b, copyTree, name+"/", name+"-again")
			if got := describeTree(t, a+name+"-again/", true); !maps.Equal(got, want) {
				t.Errorf("%s made\n%q\nof\n%q", name, got, want)
			}
		}
		expect(t, "what rsync finds to do", testcluster.Shell(t, b, `rsync -aHXni "$1" rsync`, source), "")
	}, homeAndAway, everywhere)
}
