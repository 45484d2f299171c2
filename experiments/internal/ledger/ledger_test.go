package ledger

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// fill leaves a/f0 with 150 bytes, b/f1 renamed from a, f2 removed from a, b/f3 renamed from a but not
// synced, and f4 whose creation failed.
func fill(t *testing.T) (*Ledger, *Mount) {
	t.Chdir(t.TempDir())
	errs := []error{os.Mkdir("a", 0o755), os.Mkdir("b", 0o755), os.Mkdir("c", 0o755)}
	m, err := OpenMount(".", "a")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = m.Close() })
	l := New("a", "b", "c")
	var files [4]*File
	for i := range files {
		files[i], err = l.Create(m, "a", 100)
		errs = append(errs, err)
	}
	errs = append(errs, files[0].Extend(m, 50), files[1].Rename(m, "b"), files[1].SyncDir(m), files[2].Remove(m), files[3].Rename(m, "b"))
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	if _, err := l.Create(&Mount{root: -1}, "a", 100); err == nil {
		t.Fatal("a file was made on no mount")
	}
	return l, m
}

func TestVerify(t *testing.T) {
	for _, test := range []struct {
		name   string
		change func() error
		want   string
	}{
		{"nothing", func() error { return nil }, ""},
		{"an unsynced rename undone", func() error { return os.Rename("b/f3", "a/f3") }, ""},
		{"a failed creation that took effect", func() error { return os.WriteFile("a/f4", nil, 0o644) }, ""},
		{"a file lost", func() error { return os.Remove("a/f0") }, "f0 is lost"},
		{"a file lost in a rename", func() error { return os.Remove("b/f3") }, "f3 is lost"},
		{"a file doubled in a rename", func() error { return os.Link("b/f3", "a/f3") }, "more than once"},
		{"a synced rename undone", func() error { return os.Rename("b/f1", "a/f1") }, "has left"},
		{"a removal undone", func() error { return os.WriteFile("a/f2", nil, 0o644) }, "has left"},
		{"a synced byte lost", func() error { return os.Truncate("a/f0", 149) }, "has 149 bytes"},
		{"a byte too many", func() error { return os.Truncate("a/f0", 151) }, "has 151 bytes"},
		{"zeros for data", func() error { return os.WriteFile("a/f0", make([]byte, 150), 0o644) }, "wrong bytes"},
		{"a stranger", func() error { return os.WriteFile(filepath.Join("c", "other"), nil, 0o644) }, "nobody made"},
	} {
		t.Run(test.name, func(t *testing.T) {
			l, m := fill(t)
			if err := test.change(); err != nil {
				t.Fatal(err)
			}
			found, err := l.Verify(m)
			if test.want == "" && (err != nil || found.Bytes != 350) {
				t.Errorf("found %+v: %v", found, err)
			}
			if test.want != "" && (err == nil || !strings.Contains(err.Error(), test.want)) {
				t.Errorf("got %v, want %q", err, test.want)
			}
		})
	}
}
