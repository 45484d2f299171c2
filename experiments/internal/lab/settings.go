package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Settings are what the user chose.
type Settings struct {
	Out, Scratch           string
	Bench, Tarball, Binary string   // empty if not given
	Releases               []string // none, or two
	Rounds, Faults         int
	Seed                   uint64
	Window                 time.Duration // of one timed measurement
	Quick                  bool
}

// Check finds mistakes before anything runs, and makes the inputs' paths absolute.
func (s *Settings) Check() (err error) {
	if s.Rounds < 1 || s.Faults < 1 || s.Window <= 0 {
		return errors.New("--rounds, --faults and --window must be above 0")
	}
	if len(s.Releases) != 0 && len(s.Releases) != 2 {
		return errors.New("--releases takes two files, with a comma between them")
	}
	for _, path := range []*string{&s.Scratch, &s.Bench, &s.Tarball, &s.Binary} {
		if *path == "" {
			continue
		}
		// The mount table has no symbolic links.
		if *path, err = filepath.Abs(*path); err == nil {
			*path, err = filepath.EvalSymlinks(*path)
		}
		if err != nil {
			return fmt.Errorf("%w; check the path", err)
		}
	}
	if s.Bench == "" {
		return nil
	}
	for _, program := range []string{"workloads", "up-moosefs", "up-gluster"} {
		if _, err := os.Stat(filepath.Join(s.Bench, program)); err != nil {
			return fmt.Errorf("%w; --bench needs workloads, up-moosefs and up-gluster", err)
		}
	}
	return nil
}

// Size returns the size that this run uses.
func (s Settings) Size(full, quick int) int {
	if s.Quick {
		return quick
	}
	return full
}

// Limit is how long one file system may be in use before it counts as hung.
func (s Settings) Limit() time.Duration {
	return time.Duration(s.Size(15, 4))*time.Minute + 200*s.Window + time.Duration(s.Faults)*3*time.Second
}
