package posix

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

func appendAll(path string, pieces [][]byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	for i := 0; err == nil && i < len(pieces); i++ {
		_, err = file.Write(pieces[i])
	}
	return errors.Join(err, file.Close())
}

func TestAppendsLandWholeAndInOrder(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		var jobs []func() error
		written := map[byte][][]byte{}
		for i, dir := range []string{a, a, b} {
			tag := byte('a' + i)
			for _, size := range slices.Repeat([]int{10, 3001, 4096, 9000, 140_000}, 3) {
				written[tag] = append(written[tag], append(bytes.Repeat([]byte{tag}, size), '\n'))
			}
			lines := written[tag]
			jobs = append(jobs, func() error { return appendAll(dir+"log", lines) })
		}
		mustTogether(t, jobs...)
		log, err := os.ReadFile(a + "log")
		must(t, err)
		expectContent(t, b+"log", log)
		for line := range bytes.Lines(log) {
			next := written[line[0]]
			expect(t, "the line was written", len(next) > 0, true)
			must(t, compareBytes(line, next[0]))
			written[line[0]] = next[1:]
		}
		for _, left := range written {
			expect(t, "missing lines", len(left), 0)
		}
	})
}

func TestChangesShowThroughAnOpenDescriptor(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		writer, reader := open(t, a+"f", os.O_RDWR|os.O_CREATE), open(t, b+"f", os.O_RDONLY)
		for i, size := range []int{100, 200, 200, 9000, 5000, 300_000, 4096, 0, 1} {
			data := noise(i, size)
			writeAt(t, writer, data, 0)
			must(t, writer.Truncate(int64(size)))
			// With the same time always, the kernel can't tell by itself that its pages are stale.
			must(t, unix.Futimes(fd(writer), []unix.Timeval{{Sec: 1000}, {Sec: 1000}}))
			must(t, compareBytes(readAll(t, reader), data))
			expect(t, "size", fstat(t, reader).Size, int64(size))
		}
	})
}

func TestShrinkingThenGrowingLeavesZeros(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		data := noise(1, 20_000)
		write(t, a+"f", data)
		readers := []*os.File{open(t, a+"f", os.O_RDONLY), open(t, b+"f", os.O_RDONLY)}
		for _, kept := range []int{20_000, 5000, 1} {
			must(t, errors.Join(os.Truncate(a+"f", int64(kept)), os.Truncate(a+"f", int64(len(data)))))
			clear(data[kept:])
			for _, reader := range readers {
				must(t, compareBytes(readAll(t, reader), data))
			}
		}
	})
}

func TestTailingReadersSeeOnlyWhatWasWritten(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		data := noise(1, 40*1501)
		write(t, a+"log", nil)
		var written atomic.Bool
		tail := func(file *os.File) func() error {
			return func() error {
				var seen []byte
				for buf := make([]byte, 64<<10); ; {
					last := written.Load()
					n, err := unix.Read(fd(file), buf)
					if err != nil || n == 0 && last {
						return errors.Join(err, compareBytes(seen, data))
					}
					seen = append(seen, buf[:n]...)
					pause()
				}
			}
		}
		// Lookups and listings bring the kernel a new size behind the readers' backs.
		watch := func() (err error) {
			for ; err == nil && !written.Load(); pause() {
				_, err = os.Stat(b + "log")
				_, listed := list(b)
				err = errors.Join(err, listed)
			}
			return err
		}
		mustTogether(t, tail(open(t, a+"log", os.O_RDONLY)), tail(open(t, b+"log", os.O_RDONLY)), watch, func() error {
			defer written.Store(true)
			return appendAll(a+"log", slices.Collect(slices.Chunk(data, 1501)))
		})
	})
}

func TestWritesToOnePageFromTwoMountsAllLand(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		data := noise(1, 40)
		write(t, a+"f", make([]byte, len(data)))
		everyOther := func(file *os.File, first int) func() error {
			readAll(t, file)
			return func() (err error) {
				for i := first; err == nil && i < len(data); i += 2 {
					_, err = file.WriteAt(data[i:i+1], int64(i))
				}
				return err
			}
		}
		mustTogether(t, everyOther(open(t, a+"f", os.O_RDWR), 0), everyOther(open(t, b+"f", os.O_RDWR), 1))
		expectContent(t, a+"f", data)
		expectContent(t, b+"f", data)
	})
}

// dataRanges returns where SEEK_DATA and SEEK_HOLE say that a file has data.
func dataRanges(t *testing.T, file *os.File) (ranges string) {
	t.Helper()
	for end := int64(0); ; {
		start, err := file.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return ranges
		}
		must(t, err)
		end, err = file.Seek(start, unix.SEEK_HOLE)
		must(t, err)
		ranges += fmt.Sprintf("[%d %d)", start, end)
	}
}

func TestHolesTakeNoSpaceAndCanBeFound(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		writer, reader := open(t, a+"f", os.O_RDWR|os.O_CREATE), open(t, b+"f", os.O_RDONLY)
		check := func(ranges string, size, sectors int64) {
			t.Helper()
			for _, file := range []*os.File{writer, reader} {
				expect(t, "data", dataRanges(t, file), ranges)
				expect(t, "size", fstat(t, file).Size, size)
				expect(t, "sectors", fstat(t, file).Blocks, sectors)
			}
		}
		data := noise(1, 16384)
		writeAt(t, writer, data, 0)
		writeAt(t, writer, data[:512], 1e12)
		check("[0 16384)[1000000000000 1000000000512)", 1e12+512, 33)

		readAll(t, reader)
		must(t, unix.Fallocate(fd(writer), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 1000, 5120))
		clear(data[1000:6120])
		must(t, compareBytes(readAll(t, reader)[:len(data)], data))
		must(t, writer.Truncate(20_000))
		check("[0 1000)[6120 16384)", 20_000, 22)

		must(t, unix.Fallocate(fd(writer), unix.FALLOC_FL_KEEP_SIZE, 0, 50_000))
		check("[0 1000)[6120 16384)", 20_000, 22)
		must(t, unix.Fallocate(fd(writer), 0, 0, 30_000))
		check("[0 1000)[6120 16384)", 30_000, 22)
		must(t, unix.Fallocate(fd(writer), unix.FALLOC_FL_ZERO_RANGE, 512, 40_000))
		check("[0 512)", 40_512, 1)
		expectError(t, "collapsing", unix.Fallocate(fd(writer), unix.FALLOC_FL_COLLAPSE_RANGE, 0, 4096), unix.EOPNOTSUPP)
	})
}
