//go:build record

package release

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// populate makes every kind of file, placement and update, in directories of the given name.
func (r *recorder) populate(name string) {
	r.shell(`mkdir {.,us-west,us-east,eu-west}/"$2"`, name)
	r.populateDir(name)
	r.populateDir(path.Join(west, name))
	r.shell(`cd "$2"
		for policy in us-west creator hash; do
			mkdir "by-$policy"; "$1" place --children "by-$policy" "$policy"
			mkdir "by-$policy"/{a,b}; echo c >"by-$policy/c"
		done
		chown 1000 by-creator/a; rmdir by-creator/b; mv by-creator/c by-creator/d
		mkdir .Site=eu-west/site .Site=random/random .Site=local/local .Site=us-east/.RepSites=2/two-sites
		for dir in site random local two-sites; do echo "$dir" >"$dir/file"; done
		for region in us-west us-east eu-west; do
			mkdir -p "to-$region/below" "placed-$region"; echo "$region" | tee {"to-$region/below","placed-$region"}/file
			mv "to-$region" "../$region/$2/"; "$1" place "placed-$region" "$region"
		done
		mkdir back; "$1" place back us-west; echo back >back/file; "$1" place back global`, name)
	r.transact(name)
	r.leavePlaceUnfinished(path.Join(name, undeliveredPlace), west, false)
	r.leavePlaceUnfinished(path.Join(name, deliveredPlace), west, true)
}

func (r *recorder) populateDir(dir string) {
	t, at := r.t, r.m.path(dir)
	testcluster.Shell(t, at, string(readFile(t, "testdata/populate.sh")), r.binary)
	must(t, unix.Mknod(at+"/socket", unix.S_IFSOCK|0o600, 0))
	must(t, unix.Renameat2(unix.AT_FDCWD, at+"/replaced", unix.AT_FDCWD, at+"/appended", unix.RENAME_EXCHANGE))
	must(t, unix.Setxattr(at+"/large", "user.twice", []byte("new"), unix.XATTR_CREATE))
	must(t, unix.Setxattr(at+"/large", "user.twice", []byte("replaced"), unix.XATTR_REPLACE))
}

// transact commits every kind of step and of check. A replica computes the checks' digests anew from its log.
func (r *recorder) transact(name string) {
	t, local := r.t, path.Join(west, name)
	slice := r.yank(local+"/sparse", 50_000, 1<<20)
	must(t, r.files.Transact(t.Context(), func(tx *client.Tx) error {
		_, listed := tx.ReadDir(local + "/nested")
		_, stated := tx.Stat(local + "/small")
		_, read := tx.ReadFile(local + "/overwritten")
		_, missing := tx.Stat(local + "/missing")
		if err := errors.Join(listed, stated, read); err != nil || !errors.Is(missing, fs.ErrNotExist) {
			return errors.Join(err, missing)
		}
		made := local + "/transacted"
		_ = tx.Mkdir(local+"/nested", 0o755) // a step that fails
		err := errors.Join(tx.Mkdir(made, 0o755), tx.WriteFile(made+"/a", []byte("a"), 0o644), tx.Link(made+"/a", made+"/b"),
			tx.Rename(made+"/b", made+"/c"), tx.Remove(made+"/a"), tx.Chmod(made+"/c", 0o600), tx.Chtimes(made+"/c", time.Unix(1, 2), time.Unix(3, 4)),
			tx.Concat(made+"/joined", []string{local + "/small", local + "/truncated"}, 0o644), tx.Chown(name+"/by-creator/d", 1001, -1),
			tx.Rename(local+"/nested/renamed", path.Join(east, name, "arrived")), tx.WriteFile(name+"/transacted", []byte("global"), 0o644))
		if err != nil {
			return err
		}
		file, err := tx.OpenFile(made+"/pasted", os.O_CREATE|os.O_RDWR, 0o644)
		if err != nil {
			return err
		}
		_, sought := file.Seek(0, io.SeekEnd)
		return errors.Join(sought, file.Paste(7, slice), file.Append(slice.Section(3, 9000)), file.Punch(100, 100), file.Close())
	}))
	refusal := errors.New("a transaction that fails is logged as a trial")
	err := r.files.Transact(t.Context(), func(tx *client.Tx) error {
		_, err := tx.Stat(local + "/small")
		return errors.Join(err, refusal)
	})
	if !errors.Is(err, refusal) {
		t.Fatal(err)
	}
}

func (r *recorder) yank(name string, offset, length int64) client.Slice {
	file, err := r.files.Open(r.t.Context(), name)
	must(r.t, err)
	slice, err := file.Yank(offset, length)
	must(r.t, errors.Join(err, file.Close()))
	return slice
}

func (r *recorder) saveSlice() {
	encoded, err := r.yank(sliceSource, sliceOffset, sliceLength).MarshalBinary()
	must(r.t, err)
	must(r.t, os.WriteFile(r.path("slice"), encoded, 0o600))
}

// logTheRest logs what populate does not.
func (r *recorder) logTheRest() {
	t, ctx := r.t, r.t.Context()
	r.run("cert", "revoke", "revoked")
	confined := r.mountAt("/mnt/other", east, "--credentials", r.path("credentials/clients/alice.pem"))
	r.shell(`setpriv --reuid 1000 --regid 100 --groups 100 sh -c 'echo alice >/mnt/other/logged/sticky/alice'`)
	confined.Kill() // so that it lapses

	r.leavePlaceUnfinished("logged/given-up", east, true)
	must(t, r.files.Place(ctx, "logged/given-up", global))
	r.abortMove()
	r.writeFromAfar()

	// More extents than the entry that decides a place can tidy.
	r.shell(`mkdir tidied; : >tidied/file; : >us-west/logged/compacted`)
	byteAndHole := r.yank(sliceSource, int64(len(readFile(t, r.m.path(sliceSource))))-1, 1)
	hole := r.yank(sliceSource, 1<<19, 1)
	r.appendTo("tidied/file", slices.Repeat([]client.Slice{byteAndHole, hole}, 8200))
	must(t, r.files.Place(ctx, "tidied", west))
	r.shell(`truncate -s 10 tidied/file`)

	r.appendTo("us-west/logged/compacted", slices.Repeat([]client.Slice{r.yank(sliceSource, 0, 1500)}, 10))
	r.run("gc")
}

func (r *recorder) appendTo(name string, pieces []client.Slice) {
	file, err := r.files.OpenFile(r.t.Context(), name, os.O_WRONLY, 0)
	must(r.t, err)
	must(r.t, errors.Join(file.Append(pieces...), file.Close()))
}

func (r *recorder) fillCaches() {
	cached := r.mountAt("/mnt/other", west, "--cache-dir", r.path("cache"))
	readFile(r.t, cached.path(cachedFile))
	cached.Stop()
	shared := r.mountAt("/mnt/other", west, "--shared-cache", r.path("shared-cache"))
	readFile(r.t, shared.path(publicFile))
	shared.Stop()
}
