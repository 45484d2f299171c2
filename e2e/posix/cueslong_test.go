//go:build long

package posix

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// Each side writes and reads the one page while the other does, which is where the kernel's locks meet.
func TestWritersWithAndWithoutCuesLoseNothing(t *testing.T) {
	const rounds = 40
	withAndWithoutCues(t, func(t *testing.T, a, b string) {
		write(t, a+"counters", make([]byte, 4096))
		var sides errgroup.Group
		for i, dir := range []string{a, b, a, b} {
			file, log := open(t, dir+"counters", os.O_RDWR), open(t, dir+"log", os.O_WRONLY|os.O_CREATE|os.O_APPEND)
			increase := func(offset int64) error {
				var counter [8]byte
				_, readErr := file.ReadAt(counter[:], offset)
				_, err := file.WriteAt(binary.BigEndian.AppendUint64(nil, binary.BigEndian.Uint64(counter[:])+1), offset)
				return errors.Join(readErr, err)
			}
			sides.Go(func() error {
				for range rounds {
					_, err := log.Write([]byte{byte(i)})
					err = errors.Join(err, increase(int64(8+8*i)), unix.Flock(fd(file), unix.LOCK_EX), increase(0), unix.Flock(fd(file), unix.LOCK_UN))
					if err != nil {
						return err
					}
				}
				return nil
			})
		}
		must(t, sides.Wait())
		for _, dir := range []string{a, b} {
			counters := readAll(t, open(t, dir+"counters", os.O_RDONLY))
			for i, want := range []uint64{4 * rounds, rounds, rounds, rounds, rounds} {
				expect(t, fmt.Sprint("counter ", i), binary.BigEndian.Uint64(counters[8*i:]), want)
			}
			expect(t, "appended bytes", stat(t, dir+"log").Size, 4*rounds)
		}
	})
}

// Each side keeps reading a name that the other keeps replacing, and must never go back or miss what has returned.
func TestReplacementsShowAtOnceWithAndWithoutCues(t *testing.T) {
	withAndWithoutCues(t, func(t *testing.T, a, b string) {
		var sides errgroup.Group
		for i, dirs := range [][2]string{{a, b}, {b, a}} {
			sides.Go(func() error {
				mine, other, name := dirs[0], dirs[1], fmt.Sprint("f", i)
				for round := range 30 {
					want := noise(round, 1+round%7)
					err := errors.Join(os.WriteFile(mine+name+".new", want, 0o644), unix.Rename(mine+name+".new", dirs[round%2]+name))
					got, readErr := os.ReadFile(other + name)
					if err = errors.Join(err, readErr, compareBytes(got, want)); err != nil {
						return fmt.Errorf("round %d: %w", round, err)
					}
					_, _ = os.Stat(mine + fmt.Sprint("f", 1-i)) // races with the other side's rename
				}
				return nil
			})
		}
		must(t, sides.Wait())
	})
}

func TestAMountTakesMoreCuesThanItHasRoomFor(t *testing.T) {
	c := cluster(t)
	dir := c.Mount(west, "--memory-cache", "16MiB").Dir + "/" + c.NewDir(west) + "/"
	write(t, dir+"f", nil)
	want := stat(t, dir+"f")
	for i := range 4000 {
		expect(t, "attributes", stat(t, fmt.Sprintf("%s.MaxTime=%d/f", dir, 600000+i)), want)
	}
}
