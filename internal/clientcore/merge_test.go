package clientcore

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// parted returns two clients of a directory with the given files, one of which has seen those and then lost contact.
func parted(t *testing.T, files ...string) (other, cued *side) {
	cluster := oneNode(t)
	top := cluster.NewDir("us-west")
	other, cued = newSide(t, cluster, top, false), newSide(t, cluster, top, true)
	for _, name := range files {
		if dir, isDir := strings.CutSuffix(name, "/"); isDir {
			other.must(other.make(dir, NewInode{Mode: syscall.S_IFDIR | 0o777}))
		} else {
			other.must(other.write(name, "old", 0))
		}
	}
	cued.tree()
	cued.setCut(true)
	return other, cued
}

var conflictSuffix = regexp.MustCompile(`\.conflict-us-west-\d{8}T\d{6}\.\d{6}Z`)

// expect compares all files but directories. A name that says where and when a version is from ends in "!".
func (s *side) expect(want map[string]string) {
	s.t.Helper()
	got := map[string]string{}
	for name, f := range s.tree() {
		if !namespace.IsDir(f.Inode) {
			got[conflictSuffix.ReplaceAllString(name, "!")] = f.content
		}
	}
	if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
		s.t.Fatalf("has  %q\nwant %q", got, want)
	}
}

func (s *side) chmod(name string, mode int32) {
	attr, err := s.resolve(name)
	s.must(err)
	_, err = s.SetAttr(s.ctx, superuser, attr.Ref(), metawire.SetAttr{Mode: &mode})
	s.must(err)
}

func TestEachKindOfConflictKeepsBothVersions(t *testing.T) {
	other, cued := parted(t, "both", "we-remove", "they-remove", "replaced", "agreed", "gone/", "gone/deep/", "emptied/")
	for s, text := range map[*side]string{other: "theirs", cued: "ours"} {
		s.must(errors.Join(s.write("new", text, 0), s.write("both", text, -1), s.make("dir", NewInode{Mode: syscall.S_IFDIR | 0o755}), s.write("dir/"+text, text, 0)))
	}
	other.must(errors.Join(other.write("we-remove", "!", -1), other.remove("they-remove", false), other.write("replaced", "!", -1),
		other.remove("gone/deep", true), other.remove("gone", true), other.write("emptied/f", "theirs", 0), other.write("draft", "theirs", 0)))
	cued.must(errors.Join(cued.remove("we-remove", false), cued.write("they-remove", "!", -1), cued.remove("agreed", false),
		cued.write("draft", "ours", 0), cued.rename("draft", "replaced", false), cued.write("gone/deep/f", "ours", 0), cued.remove("emptied", true)))
	cued.mergeAll(nil)
	other.expect(map[string]string{
		"new": "theirs", "new!": "ours", "both": "oldtheirs", "both!": "oldours", "dir/ours": "ours", "dir/theirs": "theirs",
		"we-remove": "old!", "they-remove": "old!", "replaced": "old!", "replaced!": "ours", "draft": "theirs", "gone/deep/f": "ours", "emptied/f": "theirs",
	})
	if stats := cued.JournalStats(); stats.Conflicts != 8 || stats.Waiting != 0 || stats.WaitingBytes != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestAJournalIsShownAfterARestartAndMergedOnce(t *testing.T) {
	other, cued := parted(t, "a/", "a/b/", "a/b/f")
	cued.must(errors.Join(cued.write("a/b/f", " and more", -1), cued.write("a/b/mail", "hello", 0)))
	cued.restart(true)
	f, err := cued.open("a/b/mail")
	cued.must(err)
	if got := cued.read(f); got != "hello" || f.Close() != nil {
		t.Errorf("read %q", got)
	}
	other.expect(map[string]string{"a/b/f": "old"})

	// Every wave is made twice, and the other side takes the mail as soon as it is there.
	var crashed bool
	cued.mergeAll(func() bool {
		_ = other.rename("a/b/mail", "a/taken", false)
		crashed = !crashed
		return crashed
	})
	other.expect(map[string]string{"a/b/f": "old and more", "a/taken": "hello"})
}

func TestDescriptorsGoOnWithTheirOwnVersion(t *testing.T) {
	other, cued := parted(t, "log")
	cued.must(errors.Join(cued.write("new", "one", 0), cued.write("unlinked", "one", 0)))
	files := map[string]*File{}
	writeAll := func(text string) {
		for _, f := range files {
			_, err := f.Write(cued.ctx, []byte(text), 0, true)
			cued.must(errors.Join(err, f.Sync(cued.ctx)))
		}
	}
	for _, name := range []string{"log", "new", "unlinked"} {
		var err error
		files[name], err = cued.open(name)
		cued.must(err)
	}
	cued.must(errors.Join(cued.remove("unlinked", false), other.write("log", " theirs", -1)))
	writeAll(" two")
	lock := namespace.Lock{Kind: metawire.LockKind_EXCLUSIVE, Last: 10}
	if err := files["new"].Lock(cued.ctx, lock); !errors.Is(err, syscall.ENOLCK) {
		t.Errorf("a lock out of contact gave %v", err)
	}
	cued.mergeAll(nil)
	writeAll(" three")
	other.expect(map[string]string{"log": "old theirs", "log!": "old two three", "new": "one two three"})
	if got := cued.read(files["unlinked"]); got != "one two three" {
		t.Errorf("the unlinked file holds %q", got)
	}
	cued.must(files["new"].Lock(cued.ctx, lock))
	theirs, err := other.open("new")
	other.must(err)
	if err := theirs.Lock(other.ctx, lock); !errors.Is(err, syscall.EAGAIN) {
		t.Errorf("a second lock gave %v", err)
	}
}

func TestAMergeRunsAsItsUserAndKeepsWhatIsRefused(t *testing.T) {
	other, cued := parted(t, "open/", "closing/", "private/", "open/frozen")
	other.chmod("private", 0o755)
	other.chmod("open/frozen", 0o666)
	cued.setCut(false)
	cued.tree()
	cued.setCut(true)
	cued.caller = &namespace.Caller{UID: 1234, Gid: 56}
	if err := cued.write("private/f", "ours", 0); !errors.Is(err, syscall.EACCES) {
		t.Errorf("a write to another's directory gave %v", err)
	}
	cued.must(errors.Join(cued.write("open/f", "ours", 0), cued.write("closing/f", "ours", 0), cued.write("closing/unwanted", "ours", 0), cued.write("open/frozen", "!", -1)))
	other.chmod("closing", 0o755)
	other.chmod("open/frozen", 0o644)
	cued.mergeAll(nil)
	merged := map[string]string{"open/f": "ours", "open/frozen": "old", "open/frozen!": "old!"}
	other.expect(merged)
	if stats, f := cued.JournalStats(), other.tree()["open/f"]; stats.Refused != 2 || f.UID != 1234 || f.Gid != 56 {
		t.Errorf("%+v, and the file is of %d:%d", stats, f.UID, f.Gid)
	}
	merged["closing/f"] = "ours"
	cued.must(cued.remove("closing/unwanted", false))
	cued.expect(merged)
	other.chmod("closing", 0o777)
	testcluster.Eventually(t, func() error {
		if cued.mergeAll(nil); !cued.eventual().journal.IsEmpty() {
			return errors.New("updates wait")
		}
		return nil
	})
	other.expect(merged)
}

func TestAnUpdateThatTimedOutAndCommittedIsNotMadeAgain(t *testing.T) {
	other, cued := parted(t, "log", "lost")
	dir, err := cued.resolve("")
	cued.must(err)
	// keepInDoubt does what follows a timeout.
	keepInDoubt := func(at Ref, op *metawire.Op, data string, created namespace.Ino) {
		ctx, cancel := begin(cued.ctx)
		defer cancel()
		e, ch := cued.eventual(), &change{caller: superuser, operands: []Ref{at}, data: []byte(data), op: func([]Ref) *metawire.Op { return op }}
		_, err := e.keep(ctx, ch, e.plan(ctx, ch), &unanswered{sent: true, created: created})
		cued.must(err)
	}
	made, err := other.Create(other.ctx, superuser, dir.Ref(), "new", NewInode{Mode: syscall.S_IFREG | 0o644})
	other.must(errors.Join(err, other.write("log", " one", -1)))
	keepInDoubt(dir.Ref(), &metawire.Op{Create: &metawire.Create{Dir: dir.Ino, Name: "new", Mode: syscall.S_IFREG | 0o644}}, "", made.Ino)
	for _, name := range []string{"log", "lost"} {
		file, err := cued.resolve(name)
		cued.must(err)
		keepInDoubt(file.Ref(), &metawire.Op{WriteExtents: &metawire.Write{Ino: file.Ino, Append: true}}, " one", 0)
	}
	cued.must(errors.Join(cued.write("log", " two", -1), cued.write("lost", " two", -1), cued.write("new", "two", 0)))
	cued.mergeAll(nil)
	other.expect(map[string]string{"log": "old one two", "lost": "old one two", "new": "two"})
}

func TestAWriteNeedsNoneOfTheFilesOtherBytes(t *testing.T) {
	other, cued := parted(t)
	other.must(other.write("f", "0123456789", 0))
	cued.setCut(false)
	attr, err := cued.resolve("f")
	cued.must(err)
	cued.setCut(true)
	// It remembers the attributes, and not where the bytes are.
	cued.eventual().memory.Learn(&metawire.ReadRequest{Partition: int16(attr.Partition), Ino: attr.Ino}, &metawire.ReadReply{Progress: &metawire.Progress{Vector: []int64{1 << 40, 1 << 40}}})
	cued.eventual().memory.See(attr.Inode, attr.Partition)
	f, err := cued.open("f")
	cued.must(err)
	_, err = f.Write(cued.ctx, []byte("ab"), 4, false)
	cued.must(err)
	buf := make([]byte, 10)
	if n, _, err := f.ReadAt(cued.ctx, buf[:2], 4, AnyVersion); err != nil || string(buf[:n]) != "ab" {
		t.Errorf("read %q, %v", buf[:n], err)
	}
	if _, _, err := f.ReadAt(cued.ctx, buf, 0, AnyVersion); !errors.Is(err, syscall.EHOSTUNREACH) {
		t.Errorf("a read of what is out of reach gave %v", err)
	}
	cued.mergeAll(nil)
	other.expect(map[string]string{"f": "0123ab6789"})
}

func TestAListingJoinsPagesOfBothSides(t *testing.T) {
	other, cued := parted(t)
	const count = 2*listPage + 100
	var want []string
	for i := range count {
		want = append(want, fmt.Sprintf("%04d", i))
		[]*side{other, cued}[i%2].must([]*side{other, cued}[i%2].make(want[i], NewInode{Mode: syscall.S_IFIFO | 0o644}))
	}
	cued.setCut(false)
	dir, err := cued.resolve("")
	cued.must(err)
	var got []string
	for page := (Listing{More: true}); page.More; {
		page, err = cued.List(cued.ctx, dir.Ref(), strings.Join(got[max(0, len(got)-1):], ""))
		cued.must(err)
		for _, entry := range page.Entries {
			got = append(got, entry.Name)
		}
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("listed %d names, want %d", len(got), count)
	}
}

func TestWithoutACacheDirectoryAnUpdateFails(t *testing.T) {
	_, cued := parted(t, "f")
	cued.options.CacheDir = ""
	cued.restart(false)
	cued.tree()
	cued.setCut(true)
	if err := cued.write("f", "more", -1); !errors.Is(err, eventual.ErrNoDisk) {
		t.Errorf("a write gave %v", err)
	}
	cued.expect(map[string]string{"f": "old"})
}

func TestALinkThatAnotherTakesDuringACrashIsMadeOnce(t *testing.T) {
	other, cued := parted(t, "tmp/", "new/", "cur/")
	cued.must(cued.write("tmp/mail", "hello", 0))
	mail, err := cued.resolve("tmp/mail")
	cued.must(err)
	cued.must(cued.in("new/mail", func(dir Ref, name string) error {
		_, err := cued.Link(cued.ctx, superuser, mail.Ref(), dir, name)
		return errors.Join(err, cued.remove("tmp/mail", false))
	}))
	var crashed bool
	cued.mergeAll(func() bool {
		_ = other.rename("new/mail", "cur/mail", false)
		crashed = !crashed
		return crashed
	})
	other.expect(map[string]string{"cur/mail": "hello"})
}
