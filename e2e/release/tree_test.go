package release

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/client"
)

// A directory of this name is left out of a tree's description. It holds what goes on once the cluster runs.
const changing = "changing"

// describeTree returns a line for each name, with all that a user can find out about it.
func describeTree(t *testing.T, m mount, files *client.Client) (lines []string) {
	t.Helper()
	must(t, filepath.WalkDir(m.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.Name() == changing {
			return filepath.SkipDir
		}
		name := filepath.Join("/", strings.TrimPrefix(path, m.Dir))
		fields := slices.Concat([]string{fmt.Sprintf("%q", name)}, describeInode(t, path), describeXattrs(t, path))
		if entry.Type() != fs.ModeSymlink {
			fields = append(fields, describePlacement(t, files, name))
		}
		lines = append(lines, strings.Join(fields, " "))
		return nil
	}))
	return lines
}

func describeInode(t *testing.T, path string) []string {
	t.Helper()
	var s unix.Stat_t
	must(t, unix.Lstat(path, &s))
	fields := []string{fmt.Sprintf("ino=%x mode=%o owner=%d:%d links=%d size=%d blocks=%d times=%d,%d,%d",
		s.Ino, s.Mode, s.Uid, s.Gid, s.Nlink, s.Size, s.Blocks, s.Atim.Nano(), s.Mtim.Nano(), s.Ctim.Nano())}
	switch s.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		digest := sha256.Sum256(readFile(t, path))
		fields = append(fields, fmt.Sprintf("sha256=%x", digest[:8]))
	case unix.S_IFLNK:
		target, err := os.Readlink(path)
		must(t, err)
		fields = append(fields, fmt.Sprintf("target=%q", target))
	case unix.S_IFCHR, unix.S_IFBLK:
		fields = append(fields, fmt.Sprintf("device=%x", s.Rdev))
	}
	return fields
}

func describeXattrs(t *testing.T, path string) (fields []string) {
	t.Helper()
	buffer := make([]byte, 64<<10)
	length, err := unix.Llistxattr(path, buffer)
	must(t, err)
	for _, name := range strings.FieldsFunc(string(buffer[:length]), func(r rune) bool { return r == 0 }) {
		length, err := unix.Lgetxattr(path, name, buffer)
		must(t, err)
		fields = append(fields, fmt.Sprintf("%s=%q", name, buffer[:length]))
	}
	return sortedSet(fields)
}

func describePlacement(t *testing.T, files *client.Client, name string) string {
	t.Helper()
	p, err := files.Placement(t.Context(), name)
	must(t, err)
	return fmt.Sprintf("placed=%s,%s,%d,%s cues=%s,%t,%d,%d",
		p.Partition, strings.Join(p.Regions, "+"), p.Copies, p.Children, p.Site, p.KeepTogether, p.RepLevel, p.RepSites)
}

// expectTree compares two descriptions, but for the fields that a pattern matches.
func expectTree(t *testing.T, what string, got, want []string, ignored string) {
	t.Helper()
	pattern := regexp.MustCompile(ignored)
	strip := func(lines []string) (stripped []string) {
		for _, line := range lines {
			stripped = append(stripped, pattern.ReplaceAllString(line, ""))
		}
		return stripped
	}
	got, want = strip(got), strip(want)
	if !slices.Equal(got, want) {
		t.Errorf("%s lacks:\n%s\nand has instead:\n%s", what, strings.Join(without(want, got), "\n"), strings.Join(without(got, want), "\n"))
	}
}
