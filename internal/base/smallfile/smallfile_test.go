package smallfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCreateKeepsWhatIsThere(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	path := filepath.Join(dir, "file")
	if err := errors.Join(MakeDir(dir, 0o700), Create(path, []byte("first"), 0o600)); err != nil {
		t.Fatal(err)
	}
	if err := Create(path, []byte("second"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Errorf("second Create: %v", err)
	}
	if data, _ := os.ReadFile(path); string(data) != "first" {
		t.Errorf("the file holds %q", data)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("drafts were left: %v", entries)
	}
}

func TestReadChecksTheFirstLine(t *testing.T) {
	format := Format{Kind: "sample", Version: 1}
	good := format.Seal([]byte("body"))
	for want, data := range map[string][]byte{
		"body":              good,
		"checksum":          bytes.Replace(good, []byte("body"), []byte("bodY"), 1),
		"damaged":           good[:len(good)-1],
		"format version 2":  Format{Kind: "sample", Version: 2}.Seal([]byte("x")),
		"not a GlobalFS":    Format{Kind: "other", Version: 1}.Seal([]byte("x")),
		"sample file; rest": nil,
	} {
		path := filepath.Join(t.TempDir(), "file")
		if err := Replace(path, data, 0o644); err != nil {
			t.Fatal(err)
		}
		got, err := format.Read(path)
		if err != nil {
			got = []byte(err.Error())
		}
		if !strings.Contains(string(got), want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
